#include "storage/src/disk/inspection.hpp"
#include "storage/src/disk/opening.hpp"

#include <rocksdb/wal_filter.h>
#include <rocksdb/write_batch.h>

#include <boost/crc.hpp>

#include <bit>
#include <cerrno>
#include <cstdint>
#include <fstream>
#include <optional>
#include <string_view>
#include <system_error>
#include <vector>

namespace headroom::detail {
namespace {

// Write-ahead logs and manifests are blocks of records. A record has a checksum of 4 bytes, a length of 2 and a type.
constexpr std::size_t log_block_size = 32'768;
constexpr std::size_t log_header_size = 7;
constexpr std::size_t sector_size = 512;
constexpr char last_plain_log_type = 4;

std::uint64_t little_endian(std::string_view bytes) {
  std::uint64_t number = 0;
  for (std::size_t at = bytes.size(); at-- > 0;) number = number << 8U | static_cast<unsigned char>(bytes[at]);
  return number;
}

bool is_plain_log_record(std::string_view record) {
  const char type = record[log_header_size - 1];
  return type > 0 && type <= last_plain_log_type;
}

using Crc32c = boost::crc_optimal<32, 0x1edc6f41, 0xffffffff, 0xffffffff, true, true>;

/// Of the type and the data.
std::uint32_t stated_checksum(std::string_view record) {
  return std::rotl(static_cast<std::uint32_t>(little_endian(record.substr(0, 4))) - 0xa282ead8U, 15);
}

bool has_right_checksum(std::string_view record) {
  Crc32c crc32c;
  crc32c.process_block(record.data() + log_header_size - 1, record.data() + record.size());
  return crc32c.checksum() == stated_checksum(record);
}

/// For a record that claims to run past the end of the file: whether it ends sooner, to judge by its checksum.
bool has_wrong_length(std::string_view record) {
  const std::uint32_t checksum = stated_checksum(record);
  Crc32c crc32c;
  for (record.remove_prefix(log_header_size - 1); !record.empty();) {
    crc32c.process_byte(static_cast<unsigned char>(record.front()));
    record.remove_prefix(1);
    if (crc32c.checksum() == checksum && (record.size() < log_header_size || is_plain_log_record(record))) return true;
  }
  return false;
}

bool is_zeros(std::string_view bytes) { return bytes.find_first_not_of('\0') == std::string_view::npos; }

enum class LogState : std::uint8_t { sound, zeroed_in_last_record, damaged };

/// RocksDB takes a header that is zeroed, or has a wrong type or length, for the end of a block or of the file, and
/// silently drops the records behind it. A power cut can leave zeros from some sector on, but nothing behind them.
LogState state_of_log(std::ifstream& file) {
  std::string buffer(log_block_size, '\0');
  LogState state = LogState::sound;
  bool ended = false;
  while (file.read(buffer.data(), log_block_size).gcount() > 0) {
    const std::string_view whole(buffer.data(), static_cast<std::size_t>(file.gcount()));
    std::string_view block = whole;
    while (!ended && block.size() >= log_header_size) {
      ended = !is_plain_log_record(block);
      if (ended) break;
      const std::size_t size = log_header_size + little_endian(block.substr(4, 2));
      if (size > block.size()) return file.eof() && !has_wrong_length(block) ? state : LogState::damaged;
      ended = !has_right_checksum(block.substr(0, size));
      block.remove_prefix(size);
      if (!ended) continue;
      const std::size_t last_sector = (whole.size() - block.size() - 1) / sector_size * sector_size;
      if (!is_zeros(whole.substr(last_sector))) return LogState::damaged;
      state = LogState::zeroed_in_last_record;
    }
    if (ended && !is_zeros(block)) return LogState::damaged;
  }
  return state;
}

rocksdb::Status cannot_open(const std::string& name) {
  if (errno == ENOENT) return rocksdb::Status::Corruption(name + " is missing");
  return rocksdb::Status::IOError(name, std::generic_category().message(errno));
}

/// Lets `options` stop at a zeroed last record, once every record before it is known to be sound.
rocksdb::Status check_logs(rocksdb::Options& options, const std::string& path) {
  const std::string folder = path + "/";
  std::ifstream current(folder + "CURRENT");
  if (!current) return cannot_open("CURRENT");
  std::string manifest;
  if (!std::getline(current, manifest) || !manifest.starts_with("MANIFEST-")) {
    return rocksdb::Status::Corruption("CURRENT names no manifest");
  }
  std::vector<std::string> names;
  if (rocksdb::Status listed = options.env->GetChildren(path, &names); !listed.ok()) return listed;

  bool has_log = false;
  for (const std::string& name : names) {
    if (name != manifest && !name.ends_with(".log")) continue;
    std::ifstream file(folder + name, std::ios::binary);
    if (!file) return cannot_open(name);
    const LogState state = state_of_log(file);
    if (state == LogState::damaged) return rocksdb::Status::Corruption("a record has a bad header or checksum", name);
    if (name == manifest) continue;
    has_log = true;
    if (state != LogState::sound) options.wal_recovery_mode = rocksdb::WALRecoveryMode::kPointInTimeRecovery;
  }
  // A new log is always made before the old one goes.
  return has_log ? rocksdb::Status::OK() : rocksdb::Status::Corruption("the write-ahead log is missing");
}

/// Notes where the logs begin, and keeps them from being replayed.
class FirstLoggedWrite final : public rocksdb::WalFilter {
 public:
  std::optional<rocksdb::SequenceNumber> sequence;

  const char* Name() const override { return "FirstLoggedWrite"; }
  WalProcessingOption LogRecordFound(unsigned long long /*number*/, const std::string& /*name*/,
                                     const rocksdb::WriteBatch& batch, rocksdb::WriteBatch* /*replacement*/,
                                     bool* /*replaced*/) override {
    if (!sequence) sequence = little_endian(std::string_view(batch.Data()).substr(0, 8));
    return WalProcessingOption::kStopReplay;
  }
};

/// A manifest that has lost its end still describes a valid, older database, and RocksDB would delete the newer tables.
/// The loss shows as a gap between the last write that the manifest knows and the first in the logs.
rocksdb::Status check_continuity(rocksdb::Options options, const std::string& path) {
  FirstLoggedWrite first;
  options.wal_filter = &first;
  std::unique_ptr<rocksdb::DB> database;
  if (rocksdb::Status opened = open_database(options, path, OpenFor::reading, database); !opened.ok()) return opened;
  if (first.sequence && *first.sequence > database->GetLatestSequenceNumber() + 1) {
    return rocksdb::Status::Corruption("writes are missing: the MANIFEST is cut short, or a write-ahead log is gone");
  }
  return rocksdb::Status::OK();
}

}  // namespace

rocksdb::Status open_inspected(rocksdb::Options& options, const std::string& path,
                               std::unique_ptr<rocksdb::DB>& database) {
  rocksdb::Status status = check_logs(options, path);
  if (status.ok()) status = check_continuity(options, path);
  if (status.ok()) status = open_database(options, path, OpenFor::reading, database);
  if (status.ok()) status = database->VerifyChecksum();
  if (!status.ok()) database.reset();
  return status;
}

}  // namespace headroom::detail
