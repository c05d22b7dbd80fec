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

# `exports` names the file in this folder that says what the library exports, if it is shared.
function(headroom_library_options target exports)
  set_target_properties(${target} PROPERTIES POSITION_INDEPENDENT_CODE ON)
  get_target_property(type ${target} TYPE)
  if(NOT type STREQUAL SHARED_LIBRARY)
    return()
  endif()
  # The C API only ever grows. The C++ structs grow too, so a program must be compiled again for a new minor version.
  set(abi ${PROJECT_VERSION_MAJOR}.${PROJECT_VERSION_MINOR})
  if(target STREQUAL headroom_c)
    set(abi 0)
  elseif(HEADROOM_BUILD_TESTS OR HEADROOM_BUILD_BENCHMARKS)
    set(exports "")  # They look inside.
  endif()
  set_target_properties(${target} PROPERTIES VERSION ${PROJECT_VERSION} SOVERSION ${abi})
  set_property(TARGET ${target} APPEND PROPERTY INSTALL_RPATH "$ORIGIN")
  if(exports)
    set(script "${CMAKE_CURRENT_FUNCTION_LIST_DIR}/${exports}")
    target_link_options(${target} PRIVATE "LINKER:--version-script=${script}")
    set_target_properties(${target} PROPERTIES LINK_DEPENDS "${script}")
  endif()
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

# headroom_optional_module(NAME [SHARED] [SOURCES file...] [HEADERS file...] [MODULES name...]
#                          [PACKAGE name OLDEST version LIBRARY target LINK_NAME name DEBIAN package])
#
# Defines the library headroom_NAME, known to users as headroom::NAME, or says why it is left out.
#   SHARED     It is always a shared library, and its users need no C++.
#   SOURCES    Without any, the target only stands for its MODULES.
#   HEADERS    Its public headers, by their names in the calling directory's include/headroom.
#   MODULES    The optional modules that it builds on, which must come before it.
#   PACKAGE    What find_package must find, and in at least the version OLDEST. The rest are as below.
# A project that embeds Headroom builds a module only if it links it, and does not install it.
function(headroom_optional_module name)
  cmake_parse_arguments(PARSE_ARGV 1 arg SHARED "PACKAGE;OLDEST;LIBRARY;LINK_NAME;DEBIAN" "SOURCES;HEADERS;MODULES")
  foreach(module IN LISTS arg_MODULES)
    if(NOT TARGET headroom::${module})
      message(STATUS "Leaving out headroom::${name}: it needs headroom::${module}")
      return()
    endif()
  endforeach()
  if(arg_PACKAGE)
    headroom_find(lack ${arg_PACKAGE} ${arg_OLDEST} ${arg_DEBIAN})
    if(lack)
      message(STATUS "Leaving out headroom::${name}: ${lack}")
      return()
    endif()
  endif()

  set(target headroom_${name})
  list(TRANSFORM arg_MODULES PREPEND headroom:: OUTPUT_VARIABLE modules)
  if(NOT arg_SOURCES)
    add_library(${target} INTERFACE)
    target_link_libraries(${target} INTERFACE headroom::headroom ${modules})
  elseif(arg_SHARED)
    add_library(${target} SHARED ${arg_SOURCES})
    headroom_library_options(${target} c_exports.map)
    target_link_libraries(${target} PRIVATE headroom::headroom)
  else()
    add_library(${target} ${arg_SOURCES})
    headroom_library_options(${target} exports.map)
    target_link_libraries(${target} PUBLIC headroom::headroom ${modules})
  endif()
  if(arg_SOURCES)
    headroom_compile_options(${target})
    headroom_unoptimized_if_sanitized(${target})
    target_include_directories(${target} PRIVATE "${PROJECT_SOURCE_DIR}" PUBLIC
      "$<BUILD_INTERFACE:${CMAKE_CURRENT_SOURCE_DIR}/include>" "$<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>")
  endif()
  add_library(headroom::${name} ALIAS ${target})
  if(arg_PACKAGE)
    headroom_link_package(${target} ${arg_PACKAGE} ${arg_LIBRARY} "${arg_LINK_NAME}" ${arg_DEBIAN})
  endif()

  if(NOT PROJECT_IS_TOP_LEVEL)
    set_target_properties(${target} PROPERTIES EXCLUDE_FROM_ALL ON)
    return()
  endif()
  list(TRANSFORM arg_HEADERS PREPEND include/headroom/)
  install(FILES ${arg_HEADERS} DESTINATION "${CMAKE_INSTALL_INCLUDEDIR}/headroom")
  # HeadroomInstall.cmake does the rest from these.
  set_target_properties(${target} PROPERTIES EXPORT_NAME ${name} HEADROOM_MODULES "${arg_MODULES}")
  set_property(GLOBAL APPEND PROPERTY HEADROOM_OPTIONAL_MODULES ${name})
endfunction()

# Looks for a package. Sets `lack` to a sentence that says why it cannot be used, or else to nothing.
function(headroom_find lack package oldest debian)
  find_package(${package} QUIET)
  set(version "${${package}_VERSION}")
  if(NOT version)
    set(version "${${package}_VERSION_STRING}")
  endif()
  string(REGEX REPLACE "^Headroom" "" name ${package})
  set(${lack} "" PARENT_SCOPE)
  if(NOT ${package}_FOUND)
    set(${lack} "${name} was not found. On Debian, install ${debian}." PARENT_SCOPE)
  elseif(version AND version VERSION_LESS oldest)
    set(${lack} "${name} ${version} is too old. It needs ${oldest} or later." PARENT_SCOPE)
  endif()
endfunction()

# Links a package's `library` privately. Users of a static module need it too: by the package's name with CMake, as
# -l`link_names` with pkg-config, and from the `debian` package.
function(headroom_link_package target package library link_names debian)
  target_link_libraries(${target} PRIVATE ${library})
  if(NOT BUILD_SHARED_LIBS)
    set_property(TARGET ${target} APPEND PROPERTY HEADROOM_PACKAGES ${package})
    set_property(TARGET ${target} APPEND PROPERTY HEADROOM_LINK_NAMES ${link_names})
    set_property(TARGET ${target} APPEND PROPERTY HEADROOM_DEBIAN ${debian})
  endif()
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
