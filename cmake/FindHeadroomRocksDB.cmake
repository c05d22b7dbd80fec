# Defines HeadroomRocksDB::rocksdb. RocksDB's own package asks for the development files of every compression library,
# which its shared library does not need. The name differs so that a project can still use that package beside this one.
find_path(HeadroomRocksDB_INCLUDE_DIR rocksdb/db.h)
find_library(HeadroomRocksDB_LIBRARY rocksdb)
if(HeadroomRocksDB_INCLUDE_DIR)
  include("${CMAKE_CURRENT_LIST_DIR}/HeadroomVersions.cmake")
  headroom_read_version(HeadroomRocksDB_VERSION "${HeadroomRocksDB_INCLUDE_DIR}/rocksdb/version.h" ROCKSDB_MAJOR ROCKSDB_MINOR)
endif()

include(FindPackageHandleStandardArgs)
find_package_handle_standard_args(HeadroomRocksDB REQUIRED_VARS HeadroomRocksDB_LIBRARY HeadroomRocksDB_INCLUDE_DIR
  REASON_FAILURE_MESSAGE "On Debian, install librocksdb-dev.")

if(HeadroomRocksDB_FOUND AND NOT TARGET HeadroomRocksDB::rocksdb)
  add_library(HeadroomRocksDB::rocksdb UNKNOWN IMPORTED)
  set_target_properties(HeadroomRocksDB::rocksdb PROPERTIES
    IMPORTED_LOCATION "${HeadroomRocksDB_LIBRARY}" INTERFACE_INCLUDE_DIRECTORIES "${HeadroomRocksDB_INCLUDE_DIR}")
endif()
