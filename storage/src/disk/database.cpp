#include "storage/src/disk/database.hpp"

#include <pthread.h>
#include <rocksdb/convenience.h>
#include <rocksdb/listener.h>
#include <rocksdb/write_batch.h>

#include <csignal>
#include <cstdio>
#include <cstdlib>
#include <filesystem>
#include <utility>
#include <vector>

#include <headroom/bytes.hpp>

#include "base/src/system/fork.hpp"
#include "base/src/threads/thread.hpp"
#include "storage/src/disk/errors.hpp"
#include "storage/src/disk/format.hpp"
#include "storage/src/disk/inspection.hpp"
#include "storage/src/disk/opening.hpp"

namespace headroom::detail {
namespace {

constexpr std::size_t disk_page_size = 128_KiB;
/// Reopening holds up readers, so after a failure they get this many times as long before the next attempt.
constexpr int reopen_pause_factor = 10;

/// RocksDB starts its threads while it opens a database. They inherit this mask, and so take no signal of the host's.
class SignalsBlocked {
 public:
  SignalsBlocked() noexcept {
    sigset_t blocked;
    sigfillset(&blocked);
    for (const int fault : {SIGSEGV, SIGBUS, SIGFPE, SIGILL}) sigdelset(&blocked, fault);
    pthread_sigmask(SIG_BLOCK, &blocked, &previous_);
  }
  SignalsBlocked(const SignalsBlocked&) = delete;
  SignalsBlocked& operator=(const SignalsBlocked&) = delete;
  ~SignalsBlocked() { pthread_sigmask(SIG_SETMASK, &previous_, nullptr); }

 private:
  sigset_t previous_{};
};

/// A global of the host's that owns a store is destroyed after RocksDB's own statics. Closing the database then would
/// abort or hang, so it is left as a crash would leave it, which loses nothing.
constinit std::atomic<bool> process_is_exiting{false};

/// The first process to open a database. RocksDB's threads are there alone.
const HomeProcess& home_of_rocksdb() noexcept {
  static const HomeProcess home;
  return home;
}

void prepare_to_exit(int status, void* /*argument*/) {
  if (home_of_rocksdb().is_inherited()) {
    // RocksDB's statics are next to be destroyed, and would wait for ever for threads that this process does not have.
    static_cast<void>(std::fflush(nullptr));
    std::_Exit(status);
  }
  process_is_exiting = true;
  DiskCompactor::stop_all();
}

/// For after an opening, so that the handler runs before the statics that it made are destroyed.
void watch_for_exit() {
  [[maybe_unused]] static const int registered = [] {
    keep_library_loaded();
    return on_exit(prepare_to_exit, nullptr);
  }();
}

}  // namespace

class DiskDatabase::FailureListener final : public rocksdb::EventListener {
 public:
  explicit FailureListener(DiskDatabase& database) : database_(database) {}

  void OnBackgroundError(rocksdb::BackgroundErrorReason /*reason*/, rocksdb::Status* error) override {
    if (error->IsCorruption()) database_.is_damaged_ = true;
    database_.writable_ = false;
  }
  void OnErrorRecoveryBegin(rocksdb::BackgroundErrorReason /*reason*/, rocksdb::Status /*error*/,
                            bool* auto_recovery) override {
    *auto_recovery = false;
  }

 private:
  DiskDatabase& database_;
};

/// Records copied out of the database, so that a slow visitor pins no write buffer and holds up no recovery.
struct DiskDatabase::Page {
  std::vector<std::pair<std::string, std::string>> records;
  bool is_last = true;
};

DiskDatabase::DiskDatabase(const StoreDirectory& directory, rocksdb::Options options, Durability durability)
    : directory_(directory),
      durability_(durability),
      path_(durability == Durability::none ? directory.overflow_path() : directory.persistent_path()),
      options_(std::move(options)),
      compactor_(
          [this] { return size(); },
          [this](std::atomic<bool>& cancelled) {
            return guarded([&]() -> Result<bool> { return compact(nullptr, nullptr, &cancelled); }).value_or(false);
          }) {
  options_.listeners.push_back(std::make_shared<FailureListener>(*this));
}

DiskDatabase::~DiskDatabase() {
  compactor_.stop();
  if (process_is_exiting) {
    if (durability_ != Durability::none && writable_) database_->SyncWAL().PermitUncheckedError();
    static_cast<void>(database_.release());  // NOLINT(bugprone-unused-return-value)
    return;
  }
  static_cast<void>(guarded([&]() -> Result<> {
    // Tables are synced, and unlike a log they cannot lose their end unnoticed. If this fails, the log remains.
    if (durability_ != Durability::none && writable_) flush().PermitUncheckedError();
    if (durability_ == Durability::none && has_files_) discard();
    return {};
  }));
}

Result<> DiskDatabase::check_process(const std::string& path) {
  if (!home_of_rocksdb().is_inherited()) return {};
  return store_failure(path,
                       "cannot be opened in the child of a process that used a disk store before fork(), since "
                       "RocksDB's threads are gone; fork first, or exec");
}

Result<> DiskDatabase::create() {
  const Lock recovering(recovery_);
  const auto owned = gate_.own();
  const rocksdb::Status status = reopen();
  if (!status.ok()) return store_failure(store_path(), "cannot be created: " + status.ToString());
  return {};
}

Result<> DiskDatabase::open() {
  const SignalsBlocked blocked;
  has_files_ = true;
  const rocksdb::Status status = open_inspected(options_, path_, database_);
  watch_for_exit();
  if (status.ok()) return {};
  if (status.IsIOError() && !status.IsPathNotFound()) return read_failed(status);
  return store_damaged(store_path(), status.ToString());
}

Result<> DiskDatabase::write(rocksdb::WriteBatch& batch) {
  // The next start will refuse the store, and with it whatever is acknowledged from now on.
  if (is_damaged_ && durability_ != Durability::none) return store_damaged(store_path(), "a table has a bad checksum");
  rocksdb::Status status = try_writing(batch);
  if (!status.ok()) {
    // The failure may be one from the background, whose cause has passed.
    status = make_writable();
    if (status.ok()) status = try_writing(batch);
  }
  if (status.ok()) return {};
  return store_failure(store_path(), "cannot be written (" + status.ToString() + "); free space, or check the disk");
}

rocksdb::Status DiskDatabase::try_writing(rocksdb::WriteBatch& batch) {
  const auto shared = gate_.share();
  if (!writable_) return rocksdb::Status::IOError("another write has just failed");
  rocksdb::WriteOptions options;
  options.sync = durability_ == Durability::power;
  rocksdb::Status status = database_->Write(options, &batch);
  if (!status.ok()) writable_ = false;
  return status;
}

rocksdb::Status DiskDatabase::make_writable() {
  const Lock recovering(recovery_);
  if (writable_) return rocksdb::Status::OK();
  if (process_is_exiting) return rocksdb::Status::IOError("the process is exiting");
  if (std::chrono::steady_clock::now() < next_attempt_) return open_failure_;
  // Opening writes out both buffers. Asking for that space first is quick, and disturbs no reader.
  if (const std::error_code error = directory_.try_reserving(2 * options_.write_buffer_size)) {
    return rocksdb::Status::IOError(error.message());
  }

  // A background job that has failed sleeps for a second. Closing would wait for it with the readers shut out.
  if (database_) rocksdb::CancelAllBackgroundWork(database_.get(), true);

  const auto owned = gate_.own();
  const auto start = std::chrono::steady_clock::now();
  rocksdb::Status status = reopen();
  if (!status.ok()) {
    const auto end = std::chrono::steady_clock::now();
    next_attempt_ = end + reopen_pause_factor * (end - start);
  }
  return status;
}

rocksdb::Status DiskDatabase::reopen() {
  const SignalsBlocked blocked;
  database_.reset();
  rocksdb::Options options = options_;
  if (!has_files_) {
    options.create_if_missing = true;
    options.error_if_exists = true;
    std::error_code ignored;  // If an earlier database cannot be removed, Open fails.
    std::filesystem::remove_all(path_, ignored);
  }

  open_failure_ = open_database(options, path_, OpenFor::writing, database_);
  watch_for_exit();
  if (open_failure_.ok()) {
    has_files_ = true;
    // If a compaction has failed already, this write fails too, or a later one does.
    writable_ = true;
    open_failure_ = write_log_anchor();
    if (!open_failure_.ok()) writable_ = false;
  } else if (has_files_) {
    open_database(options_, path_, OpenFor::reading, database_).PermitUncheckedError();
  }
  is_lost_ = has_files_ && !database_;
  return open_failure_;
}

rocksdb::Status DiskDatabase::flush() {
  rocksdb::FlushOptions options;
  options.allow_write_stall = true;
  const rocksdb::Status status = database_->Flush(options);
  return status.ok() ? write_log_anchor() : status;
}

// Inspection judges the manifest by the first write in the log, so the log is never left empty. No record has this key.
rocksdb::Status DiskDatabase::write_log_anchor() { return database_->Delete({}, ""); }

Failure DiskDatabase::read_failed(const rocksdb::Status& cause) {
  if (!cause.IsCorruption()) return store_failure(store_path(), "cannot be read: " + cause.ToString());
  is_damaged_ = true;
  return store_damaged(store_path(), cause.ToString());
}

Result<bool> DiskDatabase::read(std::string_view key, std::string& value) {
  if (is_lost_) make_writable().PermitUncheckedError();
  const auto shared = gate_.share();
  if (!has_files_) return false;
  const rocksdb::Status status = database_ ? database_->Get({}, key, &value) : open_failure_;
  if (!status.ok() && !status.IsNotFound()) return read_failed(status);
  return status.ok();
}

Result<> DiskDatabase::for_each(std::string_view prefix, Visitor visit) {
  for (std::string from(prefix);;) {
    Page page;
    if (Result<> filled = read_page(prefix, from, page); !filled) return filled;
    for (const auto& [key, value] : page.records) {
      if (!visit(std::string_view(key).substr(prefix.size()), value)) return {};
    }
    if (page.is_last) return {};
    from = page.records.back().first + '\0';
  }
}

Result<> DiskDatabase::read_page(std::string_view prefix, const std::string& from, Page& page) {
  const auto shared = gate_.share();
  if (!has_files_) return {};
  if (!database_) return read_failed(open_failure_);

  const std::string end = end_of_prefix(prefix);
  const rocksdb::Slice bound(end);
  rocksdb::ReadOptions options;
  options.iterate_upper_bound = &bound;
  options.fill_cache = false;
  const std::unique_ptr<rocksdb::Iterator> cursor(database_->NewIterator(options));
  std::size_t size = 0;
  for (cursor->Seek(from); cursor->Valid() && size < disk_page_size; cursor->Next()) {
    page.records.emplace_back(cursor->key().ToString(), cursor->value().ToString());
    size += sizeof(page.records.back()) + cursor->key().size() + cursor->value().size();
  }
  if (!cursor->status().ok()) return read_failed(cursor->status());
  page.is_last = !cursor->Valid();
  return {};
}

void DiskDatabase::reclaim(std::string_view prefix) {
  const std::string end = end_of_prefix(prefix);
  const rocksdb::Slice first(prefix);
  const rocksdb::Slice last(end);
  compact(&first, &last, nullptr);
}

bool DiskDatabase::compact(const rocksdb::Slice* first, const rocksdb::Slice* last, std::atomic<bool>* cancelled) {
  const auto shared = gate_.share();
  if (!has_files_) return true;
  if (!writable_ || process_is_exiting || !flush().ok()) return false;
  rocksdb::CompactRangeOptions options;
  options.exclusive_manual_compaction = false;
  options.allow_write_stall = true;
  options.canceled = cancelled;
  return database_->CompactRange(options, first, last).ok();
}

std::size_t DiskDatabase::size() noexcept {
  const auto shared = gate_.share();
  std::uint64_t in_tables = 0;
  std::uint64_t in_buffers = 0;
  if (!database_) return 0;
  database_->GetIntProperty(rocksdb::DB::Properties::kLiveSstFilesSize, &in_tables);
  database_->GetIntProperty(rocksdb::DB::Properties::kCurSizeAllMemTables, &in_buffers);
  return in_tables + in_buffers;
}

void DiskDatabase::discard() {
  if (process_is_exiting) return;
  const Lock recovering(recovery_);
  compactor_.interrupt();
  const auto owned = gate_.own();
  writable_ = false;
  has_files_ = false;
  database_.reset();
  std::error_code ignored;  // The next write, or the next opening of the store, tries again.
  std::filesystem::remove_all(path_, ignored);
}

}  // namespace headroom::detail
