#!/usr/bin/env bash
# Build the interfaces that have no wheel into a virtual environment that has ROS's generators.
#
#   tools/interfaces/build.sh FOLDER
set -euo pipefail
venv=$(realpath "$1")
build=$(mktemp -d)
trap 'rm -rf "$build"' EXIT
export PATH="$venv/bin:$PATH" AMENT_PREFIX_PATH="$venv"
cd "$(dirname "$0")"

package() {
    cp -r "$1" "$build"
    cp CMakeLists.txt "$build/$1"
    sed "s/@PACKAGE@/$1/" package.xml.in >"$build/$1/package.xml"
    cmake -S "$build/$1" -B "$build/$1/build" -Wno-dev -DBUILD_TESTING=OFF \
        -DPACKAGE="$1" -DNEEDS="$2" -DCMAKE_PREFIX_PATH="$venv" \
        -DCMAKE_INSTALL_PREFIX="$venv" -DPython3_EXECUTABLE="$venv/bin/python"
    cmake --build "$build/$1/build" --parallel "$(nproc)"
    cmake --install "$build/$1/build"
}

package tf2_msgs geometry_msgs
package geographic_msgs geometry_msgs
package robot_localization 'geometry_msgs;geographic_msgs'
package nav2_msgs 'geometry_msgs;nav_msgs;std_msgs'
