cmake_minimum_required(VERSION 3.20)
project(drbcbf_ros)

option(INSTALL_SOURCES "Install the Python code, configs and launch files; scripts/env uses the checkout's" ON)

find_package(ament_cmake REQUIRED)
find_package(ament_cmake_python REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(builtin_interfaces REQUIRED)
find_package(std_msgs REQUIRED)

include(cmake/ros_wheels.cmake)
forget_foreign_includes(builtin_interfaces std_msgs)

file(GLOB messages RELATIVE "${CMAKE_CURRENT_SOURCE_DIR}" CONFIGURE_DEPENDS msg/*.msg)
rosidl_generate_interfaces(${PROJECT_NAME} ${messages} DEPENDENCIES builtin_interfaces std_msgs)
keep_venv_includes_private(${PROJECT_NAME}__rosidl_generator_py)

# `ros2 run drbcbf_ros NAME` calls main() of the module. Further arguments are more folders to put it in.
function(install_executable name module)
  set(script "${CMAKE_CURRENT_BINARY_DIR}/executables/${name}")
  configure_file(cmake/executable.py.in "${script}" @ONLY
    FILE_PERMISSIONS OWNER_READ OWNER_WRITE OWNER_EXECUTE GROUP_READ GROUP_EXECUTE WORLD_READ WORLD_EXECUTE)
  install(PROGRAMS "${script}" DESTINATION lib/${PROJECT_NAME})
  foreach(destination ${ARGN})
    install(PROGRAMS "${script}" DESTINATION ${destination})
  endforeach()
endfunction()

install_executable(drbcbf drbcbf_ros.cli.main bin)
foreach(node filter primary recorder simulator)
  install_executable(${node} drbcbf_ros.nodes.${node})
endforeach()

if(INSTALL_SOURCES)
  # rosidl has installed a Python package of this name already, with an __init__.py of its own, and
  # ament_python_install_package refuses a second one. So the code is laid beside the generated `msg`.
  ament_get_python_install_dir(python_dir)
  set(package_dir "${python_dir}/${PROJECT_NAME}")
  set(no_bytecode PATTERN "__pycache__" EXCLUDE PATTERN "*.pyc" EXCLUDE)
  file(GLOB entries CONFIGURE_DEPENDS ${PROJECT_NAME}/*)
  list(FILTER entries EXCLUDE REGEX "/(__init__\\.py|__pycache__)$")
  foreach(entry ${entries})
    if(IS_DIRECTORY "${entry}")
      install(DIRECTORY "${entry}" DESTINATION "${package_dir}" ${no_bytecode})
    else()
      install(FILES "${entry}" DESTINATION "${package_dir}")
    endif()
  endforeach()
  install(DIRECTORY config DESTINATION "${package_dir}")
  install(DIRECTORY config launch DESTINATION share/${PROJECT_NAME} ${no_bytecode})
endif()

if(BUILD_TESTING)
  find_package(ament_cmake_pytest REQUIRED)
  ament_add_pytest_test(pytest test TIMEOUT 1800 WORKING_DIRECTORY "${CMAKE_CURRENT_BINARY_DIR}")
endif()

ament_export_dependencies(rosidl_default_runtime)
ament_package()
