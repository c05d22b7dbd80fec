headroom_optional_module(disk
  SOURCES src/disk/compactor.cpp
    src/disk/database.cpp src/disk/directory.cpp src/disk/format.cpp src/disk/inspection.cpp src/disk/region.cpp
    src/disk/store.cpp src/disk/tuning.cpp
  HEADERS open_disk_store.hpp
  PACKAGE HeadroomRocksDB OLDEST 7.8 LIBRARY HeadroomRocksDB::rocksdb LINK_NAME rocksdb DEBIAN librocksdb-dev)
if(TARGET headroom_disk)
  target_include_directories(headroom_disk SYSTEM PRIVATE "${Boost_INCLUDE_DIR}")
endif()
