// How RocksDB is set up, and how a store's memory is shared out.
#pragma once

#include <rocksdb/options.h>

#include <cstddef>

#include <headroom/bytes.hpp>

namespace headroom::detail {

inline constexpr std::size_t min_disk_memory_size = 8_MiB;

/// Options for both databases of a store, which then share one block cache and together keep within `memory_size`.
rocksdb::Options database_options(std::size_t memory_size);

}  // namespace headroom::detail
