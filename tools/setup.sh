#!/usr/bin/env bash
# Make a virtual environment with kalman_ros in it, or do nothing if it is up to date.
#
#   tools/setup.sh FOLDER [sourced|kilted|jazzy|humble]
#
# The default is a sourced ROS 2 if there is one, and otherwise Kilted's wheels.
# Humble has no wheels: `humble` is its Python and its libraries, under Jazzy's rclpy.
set -euo pipefail
cd "$(dirname "$0")/.."
unset _ROS_WHEELS_BOOTSTRAP_COMPLETE

venv=$(realpath -m "$1")
ros=${2:-$([ -n "${ROS_DISTRO:-}" ] && echo sourced || echo kilted)}
python=${PYTHON3:-python3}
kind="$ros ${ROS_DISTRO:-}"
stamp="$kind:$(cat setup.py tools/setup.sh tools/*.txt <(pwd) | cksum)"
previous=$(cat "$venv/.set-up" 2>/dev/null || true)
[ "$previous" != "$stamp" ] || exit 0

fail() { echo "kalman_ros: $*" >&2; exit 2; }
install() { "$venv/bin/python" -m pip install --quiet --disable-pip-version-check "$@"; }

# tf2_msgs, robot_localization and nav2_msgs have no wheels, but build with the wheels' generators.
build_interfaces() {
    install catkin_pkg "$@" &&
        { command -v cmake >/dev/null || install cmake; } &&
        bash tools/interfaces/build.sh "$venv" >"$venv/interfaces.log" 2>&1
}

options=()
generators=()
jazzy=(
    'pytest<8' pytest-xdist 'ros-rclpy[fastrtps]==7.1.6' ros-std-srvs==5.3.6
    ros-{diagnostic,geometry,nav,sensor,std,trajectory,visualization}-msgs==5.3.6
)
case $ros in
sourced)
    # ROS's extension modules were built for the system's Python and its NumPy.
    "$python" -c 'import rclpy' 2>/dev/null || python=/usr/bin/python3
    numpy=$("$python" -c 'import numpy, rclpy; print(numpy.__version__)') ||
        fail "ROS_DISTRO is set, but rclpy does not import: source ROS again, or unset it"
    options=(--system-site-packages)
    packages=(-e '.[offline,fast,test,dev]' "numpy==${numpy%%.*}.*" 'transforms3d>=0.4.1')
    ;;
kilted)
    packages=(-e '.[standalone,test,dev]')
    generators=(
        ros-ament-cmake{,-include-directories}==2.7.3 ros-ament-cmake-ros{,-core}==0.14.5
        ros-ament-package==0.17.2 ros-rosidl-core-generators==0.3.1
        ros-rosidl-default-{generators,runtime}==1.7.1
    )
    ;;
jazzy)
    # As a Jazzy robot has it: NumPy 1 where that exists.
    packages=(-e '.[offline]' 'numpy<2; python_version < "3.13"' "${jazzy[@]}")
    generators=(
        ros-ament-cmake{,-gmock,-gtest,-include-directories,-pytest}==2.5.4
        ros-ament-cmake-ros==0.12.0
        ros-ament-package==0.16.4 ros-python-cmake-module==0.11.1 ros-rosidl-core-generators==0.2.0
        ros-rosidl-default-{generators,runtime}==1.6.0
    )
    ;;
humble)
    # Only the libraries are under test, so it does without the interfaces.
    export PYENV_VERSION=3.10 PIP_CONSTRAINT="$PWD/tools/humble.txt"
    python=python3.10
    "$python" -c '' 2>/dev/null || fail "Humble's libraries need python3.10 on PATH"
    mapfile -t packages < <(grep == tools/humble.txt)
    packages+=('control<0.10' filterpy hypothesis "${jazzy[@]}")
    ;;
*) fail "choose sourced, kilted, jazzy or humble, not $ros" ;;
esac

if [ "$ros" != sourced ]; then
    [ -z "${ROS_DISTRO:-}" ] || fail "the wheels clash with a sourced ROS: use a shell without it"
    [ "$(uname -sm)" = "Linux x86_64" ] ||
        fail "ROS's wheels are for Linux on x86-64: install ROS 2, source it, and run make again"
    "$python" -c 'import sys; sys.exit(not (3, 10) <= sys.version_info[:2] <= (3, 13))' ||
        fail "ROS's wheels need Python 3.10 to 3.13: name one, as in make PYTHON3=python3.12"
fi

echo "Setting up $1 ($ros ROS 2). The first time takes about three minutes."
[ -z "$previous" ] || [ "${previous%%:*}" = "$kind" ] || options+=(--clear)
if [ ! -x "$venv/bin/pip" ] || [[ " ${options[*]} " == *--clear* ]]; then
    "$python" -m venv "${options[@]}" "$venv" || fail "install Python's venv (apt: python3-venv)"
    touch "$venv/COLCON_IGNORE"
fi
echo "$kind:unfinished" >"$venv/.set-up"
install "${packages[@]}"
# Not `pip install -e`: in CI two of those would write the same egg-info at once.
[ "$ros" != humble ] || pwd >"$venv/lib/python3.10/site-packages/kalman_ros.pth"
# Where PYTHONDONTWRITEBYTECODE is set, each node would parse the whole package again.
"$venv/bin/python" -m compileall -q kalman_ros
# The filter compiles while the interfaces build. Without that it only runs slower at first.
"$venv/bin/python" -m kalman_ros compile >"$venv/compile.log" 2>&1 &
compiler=$!
trap 'kill "$compiler" 2>/dev/null || true' EXIT
if [ "${#generators[@]}" != 0 ] && ! "$venv/bin/python" -c 'import nav2_msgs.action' 2>/dev/null; then
    if ! build_interfaces "${generators[@]}"; then
        echo "kalman_ros: ROS interfaces did not build, so nodes will run without TF," \
            "robot_localization's services and Nav2's actions. They need g++ and Python's headers" \
            "(apt: g++ python3-dev); see $1/interfaces.log" >&2
        stamp="$kind:unfinished"
    fi
fi
wait "$compiler" || true
echo "$stamp" >"$venv/.set-up"
