// Finds damage in a database before anything is written to it.
#pragma once

#include <rocksdb/db.h>

#include <memory>
#include <string>

namespace headroom::detail {

/// The same, but first checks every byte that the database depends on.
rocksdb::Status open_inspected(rocksdb::Options& options, const std::string& path,
                               std::unique_ptr<rocksdb::DB>& database);

}  // namespace headroom::detail
