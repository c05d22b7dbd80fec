# Helpers for the project's own targets.

if(HEADROOM_SANITIZE)
  add_compile_options(-fsanitize=${HEADROOM_SANITIZE} -fno-sanitize-recover=all -fno-omit-frame-pointer)
  add_link_options(-fsanitize=${HEADROOM_SANITIZE})
endif()

function(headroom_compile_options target)
  set_target_properties(${target} PROPERTIES CXX_STANDARD 20 CXX_EXTENSIONS OFF)
  target_compile_options(${target} PRIVATE
    -Wall -Wextra -Wpedantic -Wshadow -Wconversion -Wsign-conversion -Wold-style-cast -Wnon-virtual-dtor
    -Woverloaded-virtual -Wimplicit-fallthrough -Wformat=2
    $<$<CXX_COMPILER_ID:Clang>:-Wthread-safety>
    # g++ 12 sees an impossible overlap in "text" + std::string (GCC bug 105329).
    $<$<CXX_COMPILER_ID:GNU>:-Wno-restrict>
    $<$<BOOL:${HEADROOM_WARNINGS_AS_ERRORS}>:-Werror>)
endfunction()

# For code that the tests spend little time in. Once it is instrumented, optimizing it doubles the time to compile it.
function(headroom_unoptimized_if_sanitized target)
  if(HEADROOM_SANITIZE)
    target_compile_options(${target} PRIVATE -O0)
  endif()
endfunction()

# Adds the calling directory to the core library: the given sources, and its public headers if it has any.
# The sources after HOT are those that every read and put runs. They compile as one unit, to inline into each other.
function(headroom_core_module)
  cmake_parse_arguments(PARSE_ARGV 0 arg "" "" HOT)
  target_sources(headroom PRIVATE ${arg_UNPARSED_ARGUMENTS} ${arg_HOT})
  set(group others)
  if(CMAKE_CURRENT_SOURCE_DIR MATCHES "regions$")
    set(group regions)
  endif()
  set_source_files_properties(${arg_UNPARSED_ARGUMENTS} TARGET_DIRECTORY headroom PROPERTIES UNITY_GROUP ${group})
  if(arg_HOT)
    set_source_files_properties(${arg_HOT} TARGET_DIRECTORY headroom PROPERTIES UNITY_GROUP hot)
  endif()
  if(IS_DIRECTORY "${CMAKE_CURRENT_SOURCE_DIR}/include")
    target_include_directories(headroom PUBLIC "$<BUILD_INTERFACE:${CMAKE_CURRENT_SOURCE_DIR}/include>")
    install(DIRECTORY include/ TYPE INCLUDE)
  endif()
endfunction()

# headroom_optional_module(NAME [SOURCES file...] [HEADERS file...] [MODULES name...]
#                          [PACKAGES package...] [LIBRARIES target...] [DEBIAN package...])
#
# Defines the library headroom_NAME, known to users as headroom::NAME, or says why it is left out.
#   SOURCES    Without any, the target only stands for its MODULES.
#   HEADERS    Its public headers, by their names in the calling directory's include/headroom.
#   MODULES    The optional modules that it builds on, which must come before it.
#   PACKAGES   What find_package must find, both here and for a user of the installed module.
#   LIBRARIES  The targets of those packages, linked privately.
#   DEBIAN     The Debian packages that provide them.
# A project that embeds Headroom builds a module only if it links it, and does not install it.
function(headroom_optional_module name)
  cmake_parse_arguments(PARSE_ARGV 1 arg "" "" "SOURCES;HEADERS;MODULES;PACKAGES;LIBRARIES;DEBIAN")
  foreach(module IN LISTS arg_MODULES)
    if(NOT TARGET headroom::${module})
      message(STATUS "Leaving out headroom::${name}: it needs headroom::${module}")
      return()
    endif()
  endforeach()
  foreach(package IN LISTS arg_PACKAGES)
    find_package(${package} QUIET)
    if(NOT ${package}_FOUND)
      list(JOIN arg_DEBIAN " " remedy)
      message(STATUS "Leaving out headroom::${name}: ${package} was not found. On Debian, install ${remedy}.")
      return()
    endif()
  endforeach()

  set(target headroom_${name})
  list(TRANSFORM arg_MODULES PREPEND headroom:: OUTPUT_VARIABLE modules)
  if(arg_SOURCES)
    add_library(${target} STATIC ${arg_SOURCES})
    headroom_compile_options(${target})
    headroom_unoptimized_if_sanitized(${target})
    set_target_properties(${target} PROPERTIES POSITION_INDEPENDENT_CODE ON)
    target_include_directories(${target}
      PUBLIC "$<BUILD_INTERFACE:${CMAKE_CURRENT_SOURCE_DIR}/include>" PRIVATE "${PROJECT_SOURCE_DIR}")
    target_link_libraries(${target} PUBLIC headroom::headroom ${modules} PRIVATE ${arg_LIBRARIES})
  else()
    add_library(${target} INTERFACE)
    target_link_libraries(${target} INTERFACE headroom::headroom ${modules})
  endif()
  add_library(headroom::${name} ALIAS ${target})

  if(NOT PROJECT_IS_TOP_LEVEL)
    set_target_properties(${target} PROPERTIES EXCLUDE_FROM_ALL ON)
    return()
  endif()
  list(TRANSFORM arg_HEADERS PREPEND include/headroom/)
  install(FILES ${arg_HEADERS} DESTINATION "${CMAKE_INSTALL_INCLUDEDIR}/headroom")
  # HeadroomInstall.cmake does the rest from these.
  set_target_properties(${target} PROPERTIES EXPORT_NAME ${name}
    HEADROOM_MODULES "${arg_MODULES}" HEADROOM_PACKAGES "${arg_PACKAGES}" HEADROOM_DEBIAN "${arg_DEBIAN}")
  set_property(GLOBAL APPEND PROPERTY HEADROOM_OPTIONAL_MODULES ${name})
endfunction()

# Has glibc, jemalloc or mimalloc serve malloc in a test or benchmark, and defines HEADROOM_ALLOCATOR as its name.
function(headroom_use_allocator target allocator)
  target_compile_definitions(${target} PRIVATE HEADROOM_ALLOCATOR="${allocator}")
  if(NOT allocator STREQUAL glibc)
    find_library(HEADROOM_${allocator}_LIBRARY NAMES ${allocator}_minimal ${allocator} REQUIRED)
    target_link_libraries(${target} PRIVATE
      "-Wl,--push-state,--no-as-needed,${HEADROOM_${allocator}_LIBRARY},--pop-state")
  endif()
endfunction()
