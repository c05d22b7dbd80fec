// One RocksDB database that outlives a full or failing disk. Thread-safe once it is open.
//
// After a failed write RocksDB refuses all others. Its `Resume` does not cover most errors, and can leave the log
// unusable, so the database is closed and opened again instead. That is why even overflow is written with a log.
#pragma once

#include <rocksdb/db.h>

#include <atomic>
#include <chrono>
#include <cstdint>
#include <memory>
#include <string>
#include <string_view>

#include <headroom/error.hpp>
#include <headroom/function_ref.hpp>

#include "base/src/errors.hpp"
#include "base/src/threads/mutex.hpp"
#include "storage/src/disk/compactor.hpp"
#include "storage/src/disk/directory.hpp"
#include "storage/src/disk/gate.hpp"

namespace headroom::detail {

class DiskDatabase {
 public:
  enum class Durability : std::uint8_t {
    none,     ///< Nothing is kept. The files are made by the first write, and deleted at the end.
    process,  ///< A write outlasts the process.
    power,    ///< A write outlasts a power cut.
  };
  using Visitor = FunctionRef<bool(std::string_view key, std::string_view value)>;

  DiskDatabase(const StoreDirectory& directory, rocksdb::Options options, Durability durability);
  DiskDatabase(const DiskDatabase&) = delete;
  DiskDatabase& operator=(const DiskDatabase&) = delete;
  ~DiskDatabase();

  /// Whether this process can run a database. `path` is for the message.
  static Result<> check_process(const std::string& path);

  // A durable database starts with one of these two.
  Result<> create();
  /// Checks the files, and changes none before the first write.
  Result<> open();
  /// Every write does this for itself when it has to.
  rocksdb::Status make_writable();

  Result<> write(rocksdb::WriteBatch& batch);
  /// Returns whether the key was found.
  Result<bool> read(std::string_view key, std::string& value);
  /// Visits the keys that start with `prefix`, less that prefix, in order, until `visit` returns false. No lock is held
  /// meanwhile, and a write that comes during the call may or may not be seen.
  Result<> for_each(std::string_view prefix, Visitor visit);
  /// Gives back the space of erased keys that start with `prefix`, if the disk allows.
  void reclaim(std::string_view prefix);
  /// As `RegionDisk::note_garbage`.
  void note_garbage(std::size_t bytes) noexcept { compactor_.note_garbage(bytes); }
  /// Deletes the files of a database that is not durable. It needs no space.
  void discard();

  const std::string& store_path() const noexcept { return directory_.path(); }

 private:
  class FailureListener;
  struct Page;

  rocksdb::Status try_writing(rocksdb::WriteBatch& batch);
  Result<> read_page(std::string_view prefix, const std::string& from, Page& page);
  Failure read_failed(const rocksdb::Status& cause);

  std::size_t size() noexcept;
  /// Null bounds stand for the whole database. Returns whether it finished.
  bool compact(const rocksdb::Slice* first, const rocksdb::Slice* last, std::atomic<bool>* cancelled);

  // These need the gate: the first owned, the others at least shared.
  rocksdb::Status reopen();
  rocksdb::Status flush();
  rocksdb::Status write_log_anchor();

  const StoreDirectory& directory_;
  const Durability durability_;
  const std::string path_;
  rocksdb::Options options_;
  std::atomic<bool> writable_{false};  // Set only by the owner of the gate. Any failure clears it.
  std::atomic<bool> is_damaged_{false};
  std::atomic<bool> is_lost_{false};  // The last reopening failed even for reading, so a read tries again.

  Mutex recovery_;  // Taken before the gate.
  std::chrono::steady_clock::time_point next_attempt_ HEADROOM_GUARDED_BY(recovery_);

  DiskGate gate_;  // Shared to use the database, and owned, together with recovery_, to change what follows.
  rocksdb::Status open_failure_;
  bool has_files_ = false;
  std::unique_ptr<rocksdb::DB> database_;  // Null without files, or if they cannot even be read.
  DiskCompactor compactor_;
};

}  // namespace headroom::detail
