#include "storage/src/disk/tuning.hpp"

#include <rocksdb/cache.h>
#include <rocksdb/env.h>
#include <rocksdb/filter_policy.h>
#include <rocksdb/table.h>

#include <algorithm>
#include <cstdarg>
#include <memory>

namespace headroom::detail {
namespace {

/// Without a logger RocksDB writes a LOG file, even into a store that it goes on to refuse.
class SilentLogger final : public rocksdb::Logger {
 public:
  SilentLogger() : Logger(rocksdb::HEADER_LEVEL) {}
  using Logger::Logv;
  void Logv(const char* /*format*/, va_list /*arguments*/) override {}
};

rocksdb::BlockBasedTableOptions table_options(std::size_t cache_size) {
  rocksdb::BlockBasedTableOptions table;
  table.block_cache = rocksdb::NewLRUCache(cache_size);
  table.filter_policy.reset(rocksdb::NewBloomFilterPolicy(10));
  // Indexes and filters grow with the data, so they live in the cache, in pieces small enough to come and go cheaply.
  table.cache_index_and_filter_blocks = true;
  table.index_type = rocksdb::BlockBasedTableOptions::kTwoLevelIndexSearch;
  table.partition_filters = true;
  table.pin_top_level_index_and_filter = false;
  // Fixed, so that a newer RocksDB writes no table that an older one cannot read.
  table.format_version = 5;
  table.checksum = rocksdb::kXXH3;
  return table;
}

}  // namespace

rocksdb::Options database_options(std::size_t memory_size) {
  rocksdb::Options options;

  // A tenth goes to each of four write buffers, two in each database, and a quarter to the cache. The rest is for what
  // RocksDB cannot be told to bound: open tables, and the tables that flushes and compactions are building.
  options.write_buffer_size = std::min(memory_size / 10, 256_MiB);
  options.max_write_buffer_number = 2;
  options.arena_block_size = std::min(options.write_buffer_size / 16, 1_MiB);
  options.table_factory.reset(rocksdb::NewBlockBasedTableFactory(table_options(memory_size / 4)));
  options.writable_file_max_buffer_size = std::min(memory_size / 128, 1_MiB);
  options.max_open_files = static_cast<int>(std::clamp<std::size_t>(memory_size / 256_KiB, 64, 256));
  options.table_cache_numshardbits = 2;
  options.max_file_opening_threads = 1;
  options.target_file_size_base = 4 * options.write_buffer_size;
  options.max_bytes_for_level_base = 16 * options.write_buffer_size;
  options.level_compaction_dynamic_level_bytes = true;

  // Any build of RocksDB can read this, whichever compression libraries it has.
  options.compression = rocksdb::kNoCompression;
  // The default mode would drop everything after a damaged record, and say nothing.
  options.wal_recovery_mode = rocksdb::WALRecoveryMode::kTolerateCorruptedTailRecords;
  // Reserving whole files ahead would make a small store take many megabytes.
  options.allow_fallocate = false;
  options.max_manifest_file_size = 16_MiB;
  // Database recovers from failures itself.
  options.max_bgerror_resume_count = 0;

  options.info_log = std::make_shared<SilentLogger>();
  options.stats_dump_period_sec = 0;
  options.stats_persist_period_sec = 0;
  return options;
}

}  // namespace headroom::detail
