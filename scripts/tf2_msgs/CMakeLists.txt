# The type of /tf, which the ROS wheels lack. scripts/env generates it for them alone: a stock ROS 2 has its own.
cmake_minimum_required(VERSION 3.20)
project(tf2_msgs)

find_package(ament_cmake REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(geometry_msgs REQUIRED)

include(../../cmake/ros_wheels.cmake)
forget_foreign_includes(builtin_interfaces geometry_msgs std_msgs)
rosidl_generate_interfaces(${PROJECT_NAME} msg/TFMessage.msg DEPENDENCIES geometry_msgs)
keep_venv_includes_private(${PROJECT_NAME}__rosidl_generator_py)

ament_package()
