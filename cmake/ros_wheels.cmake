# Two cures for building on the ROS wheels. Neither changes anything in a build on a stock ROS.

# The wheels export include folders of the machine that built them, and CMake refuses a folder that is not there.
function(forget_foreign_includes)
  foreach(package ${ARGN})
    set(target ${package}::${package}__rosidl_generator_py)
    if(TARGET ${target})
      get_target_property(folders ${target} INTERFACE_INCLUDE_DIRECTORIES)
      if(folders MATCHES "^/opt/python/cp[0-9]+")
        set_target_properties(${target} PROPERTIES INTERFACE_INCLUDE_DIRECTORIES "")
      endif()
    endif()
  endforeach()
endfunction()

# rosidl exports NumPy's include folder, which CMake refuses when it lies in the sources, as .venv/ does.
function(keep_venv_includes_private target)
  get_target_property(folders ${target} INTERFACE_INCLUDE_DIRECTORIES)
  if(folders MATCHES "/\\.venv/")
    list(TRANSFORM folders REPLACE ".+" "$<BUILD_INTERFACE:\\0>")
    set_target_properties(${target} PROPERTIES INTERFACE_INCLUDE_DIRECTORIES "${folders}")
  endif()
endfunction()
