if(TARGET headroom::disk)
  # For every program that runs RocksDB under TSan.
  add_library(disk_tsan INTERFACE)
  if(HEADROOM_SANITIZE STREQUAL thread)
    target_link_options(disk_tsan INTERFACE "LINKER:--version-script=${CMAKE_CURRENT_SOURCE_DIR}/disk/disk_tsan.map")
  endif()
  target_sources(disk_tsan INTERFACE disk/disk_tsan.cpp)

  add_executable(disk_writer disk/disk_writer.cpp)
  headroom_compile_options(disk_writer)
  target_link_libraries(disk_writer PRIVATE test_support disk_tsan headroom::disk)

  find_package(HeadroomRocksDB REQUIRED)
  headroom_test(disk_test LIBRARIES test_support disk_tsan headroom::disk HeadroomRocksDB::rocksdb SOURCES
    disk/disk_crash_test.cpp disk/disk_damage_test.cpp disk/disk_failure_test.cpp disk/disk_fork_test.cpp
    disk/disk_format_test.cpp disk/disk_region_test.cpp disk/disk_space_test.cpp disk/disk_store_test.cpp
    disk/disk_support.cpp)
  target_compile_definitions(disk_test PRIVATE HEADROOM_DISK_WRITER="$<TARGET_FILE:disk_writer>")
  add_dependencies(disk_test disk_writer)

  if(NOT HEADROOM_SANITIZE)
    add_executable(disk_measure disk/disk_measure.cpp)
    headroom_compile_options(disk_measure)
    target_include_directories(disk_measure PRIVATE "${PROJECT_SOURCE_DIR}")
    target_link_libraries(disk_measure PRIVATE headroom::disk HeadroomRocksDB::rocksdb)
  endif()
endif()

include(sql.cmake OPTIONAL)
