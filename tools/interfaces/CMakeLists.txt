# Builds the interfaces of PACKAGE, which has no ROS wheel. build.sh lays out the folder.
# Their names and fields are those of the ROS package of that name, so they match on the wire.
cmake_minimum_required(VERSION 3.21)
project(${PACKAGE})

find_package(ament_cmake REQUIRED)
find_package(rosidl_default_generators REQUIRED)
foreach(dependency IN LISTS NEEDS)
  find_package(${dependency} REQUIRED)
endforeach()

# rclpy uses only the C type support, and the C++ one would double the time.
list(FILTER AMENT_EXTENSIONS_rosidl_generate_idl_interfaces EXCLUDE REGEX "_cpp:")
file(GLOB files RELATIVE "${CMAKE_SOURCE_DIR}" msg/*.msg srv/*.srv action/*.action)
rosidl_generate_interfaces(${PACKAGE} ${files} DEPENDENCIES ${NEEDS})

# The wheels' targets name include folders on the machine that built them.
get_directory_property(targets IMPORTED_TARGETS)
foreach(target IN LISTS targets)
  get_target_property(folders ${target} INTERFACE_INCLUDE_DIRECTORIES)
  if(folders)
    list(FILTER folders EXCLUDE REGEX "^/opt/python/")
    set_target_properties(${target} PROPERTIES INTERFACE_INCLUDE_DIRECTORIES "${folders}")
  endif()
endforeach()

ament_package()
