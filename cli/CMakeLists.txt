foreach(needed "CLI11;2.1;libcli11-dev" "fmt;9;libfmt-dev" "nlohmann_json;3.9;nlohmann-json3-dev")
  headroom_find(lack ${needed})
  if(lack)
    message(STATUS "Leaving out the headroom program: ${lack}")
    return()
  endif()
endforeach()

# Everything but argument parsing, so that tests can link it.
add_library(headroom_cli_lib STATIC
  src/replay/crew.cpp
  src/demo/demo.cpp
  src/demo/display.cpp
  src/common/option_values.cpp
  src/replay/replay.cpp
  src/replay/command.cpp
  src/replay/json.cpp
  src/replay/plan.cpp
  src/replay/report.cpp
  src/common/terminal.cpp
  src/common/text.cpp
  src/trace/byte_input.cpp
  src/trace/line_reader.cpp
  src/trace/monitor_reader.cpp
  src/trace/oracle_reader.cpp
  src/trace/request.cpp
  src/trace/table_reader.cpp
  src/trace/text_input.cpp
  src/trace/trace_columns.cpp
  src/trace/trace_reader.cpp
  src/trace/twitter_reader.cpp
  src/trace/unpacker.cpp)
headroom_compile_options(headroom_cli_lib)
target_include_directories(headroom_cli_lib PUBLIC "${PROJECT_SOURCE_DIR}")
find_package(Iconv REQUIRED)
target_link_libraries(headroom_cli_lib PUBLIC headroom::headroom fmt::fmt
  PRIVATE Iconv::Iconv nlohmann_json::nlohmann_json Threads::Threads)

# Without one of these, `replay` tells the user to unpack that kind of file on the way in.
function(unpack_with name header library package)
  find_path(HEADROOM_${name}_INCLUDE_DIR ${header})
  find_library(HEADROOM_${name}_LIBRARY ${library})
  if(NOT HEADROOM_${name}_INCLUDE_DIR OR NOT HEADROOM_${name}_LIBRARY)
    message(STATUS "headroom replay will not read ${name} files. On Debian, install ${package}.")
    return()
  endif()
  target_compile_definitions(headroom_cli_lib PRIVATE HEADROOM_HAS_${name})
  target_include_directories(headroom_cli_lib SYSTEM PRIVATE "${HEADROOM_${name}_INCLUDE_DIR}")
  target_link_libraries(headroom_cli_lib PRIVATE "${HEADROOM_${name}_LIBRARY}")
endfunction()
unpack_with(ZLIB zlib.h z zlib1g-dev)
unpack_with(LZMA lzma.h lzma liblzma-dev)
unpack_with(ZSTD zstd.h zstd libzstd-dev)

if(TARGET headroom::config)
  target_sources(headroom_cli_lib PRIVATE src/check.cpp)
  target_link_libraries(headroom_cli_lib PRIVATE headroom::config)
  target_compile_definitions(headroom_cli_lib PUBLIC HEADROOM_HAS_CONFIG)
endif()

add_executable(headroom_cli src/main.cpp)
headroom_compile_options(headroom_cli)
headroom_unoptimized_if_sanitized(headroom_cli)
set_target_properties(headroom_cli PROPERTIES OUTPUT_NAME headroom RUNTIME_OUTPUT_DIRECTORY "${PROJECT_BINARY_DIR}/bin")
target_compile_definitions(headroom_cli PRIVATE HEADROOM_VERSION="${PROJECT_VERSION}")
target_link_libraries(headroom_cli PRIVATE headroom_cli_lib CLI11::CLI11)

# Its count of the heap is exact and prompt, so a server evicts no more than it must. A sanitizer has its own malloc.
find_library(HEADROOM_jemalloc_LIBRARY jemalloc)
if(HEADROOM_jemalloc_LIBRARY AND NOT HEADROOM_SANITIZE AND NOT CMAKE_CXX_FLAGS MATCHES "-fsanitize=")
  # Some builds of it replace free but not aligned_alloc, which Asio uses. The two together would crash.
  file(STRINGS "${HEADROOM_jemalloc_LIBRARY}" has_aligned_alloc REGEX "^aligned_alloc$" LIMIT_COUNT 1)
  if(has_aligned_alloc)
    headroom_use_allocator(headroom_cli jemalloc)
  else()
    message(STATUS "The headroom program will not use ${HEADROOM_jemalloc_LIBRARY}, which lacks aligned_alloc.")
  endif()
endif()

find_package(HeadroomHiredis QUIET)
find_path(HEADROOM_EDIT_INCLUDE_DIR histedit.h)
find_library(HEADROOM_EDIT_LIBRARY edit)
if(TARGET headroom::config AND TARGET headroom::server AND TARGET headroom::redis
    AND HEADROOM_EDIT_INCLUDE_DIR AND HEADROOM_EDIT_LIBRARY)
  add_subdirectory(src/shell)
  target_link_libraries(headroom_cli PRIVATE headroom_shell)
  target_compile_definitions(headroom_cli PRIVATE HEADROOM_HAS_SHELL)
else()
  message(STATUS "Leaving the shell out of the headroom program: it needs headroom::config, headroom::server, "
    "headroom::redis and libedit. On Debian, install libedit-dev.")
endif()

if(BUILD_SHARED_LIBS)
  file(RELATIVE_PATH libraries "${CMAKE_INSTALL_FULL_BINDIR}" "${CMAKE_INSTALL_FULL_LIBDIR}")
  set_property(TARGET headroom_cli APPEND PROPERTY INSTALL_RPATH "$ORIGIN/${libraries}")
endif()
install(TARGETS headroom_cli RUNTIME)
