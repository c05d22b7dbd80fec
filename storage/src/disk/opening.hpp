// Opens a RocksDB database. Before version 10, RocksDB returns it through a plain pointer.
#pragma once

#include <rocksdb/db.h>
#include <rocksdb/version.h>

#include <cstdint>
#include <memory>
#include <string>
#include <utility>

namespace headroom::detail {

enum class OpenFor : std::uint8_t { reading, writing };

inline rocksdb::Status open_database(const rocksdb::Options& options, const std::string& path, OpenFor use,
                                     std::unique_ptr<rocksdb::DB>& database) {
#if ROCKSDB_MAJOR >= 10
  std::unique_ptr<rocksdb::DB> opened;
#else
  rocksdb::DB* opened = nullptr;
#endif
  rocksdb::Status status = use == OpenFor::reading ? rocksdb::DB::OpenForReadOnly(options, path, &opened)
                                                   : rocksdb::DB::Open(options, path, &opened);
  database = std::unique_ptr<rocksdb::DB>(std::exchange(opened, nullptr));
  return status;
}

}  // namespace headroom::detail
