#include "storage/src/disk/directory.hpp"

#include <fcntl.h>
#include <sys/file.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <charconv>
#include <cstdio>
#include <filesystem>

#include "storage/src/disk/errors.hpp"
#include "storage/src/disk/format.hpp"

namespace headroom::detail {
namespace {

constexpr const char* marker_name = "HEADROOM";
constexpr const char* unfinished_marker_name = "HEADROOM.new";
constexpr const char* persistent_name = "persistent";
constexpr const char* probe_name = "probe";
constexpr std::string_view marker_opening = "Headroom disk store, format ";

std::error_code last_system_error() noexcept { return {errno, std::generic_category()}; }

Failure cannot_be(std::string_view done, const std::string& path, std::error_code cause = last_system_error()) {
  return store_failure(path, "cannot be " + std::string(done) + ": " + cause.message());
}

}  // namespace

FileDescriptor::~FileDescriptor() {
  if (is_open()) close(number_);
}

Result<StoreDirectory> StoreDirectory::lock(const std::string& path, bool may_create) {
  if (path.empty() || path.find('\0') != std::string::npos) {
    return fail(Errc::invalid_argument, "a disk store's directory must be a path, neither empty nor with a zero byte");
  }
  std::error_code error;
  const std::string absolute = std::filesystem::absolute(path, error);
  if (!error && may_create) std::filesystem::create_directories(absolute, error);
  if (error) return cannot_be("opened", path, error);

  // Locking the directory itself takes no file, and flock, unlike fcntl, also keeps out this process.
  FileDescriptor handle(open(absolute.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
  if (!handle.is_open()) return cannot_be("opened", absolute);
  if (flock(handle.number(), LOCK_EX | LOCK_NB) != 0) {
    if (errno != EWOULDBLOCK) return cannot_be("locked", absolute);
    return store_failure(absolute, "is in use, by this process or another; close it there first");
  }

  StoreDirectory directory(absolute, std::move(handle));
  directory.has_store_ = faccessat(directory.handle_.number(), marker_name, F_OK, 0) == 0;
  const Result<> usable = directory.has_store_ ? directory.check_marker() : directory.check_vacant();
  if (!usable) return Failure(usable.error());
  if (!directory.has_store_ && !may_create) return store_failure(absolute, "does not exist");
  return directory;
}

StoreDirectory::~StoreDirectory() {
  // Closing would not be enough while a child that has been forked, and not yet executed, shares the descriptor.
  if (handle_.is_open()) flock(handle_.number(), LOCK_UN);
}

std::string StoreDirectory::persistent_path() const { return path_ + "/" + persistent_name; }
std::string StoreDirectory::overflow_path() const { return path_ + "/overflow"; }

Result<> StoreDirectory::check_marker() const {
  const FileDescriptor marker(openat(handle_.number(), marker_name, O_RDONLY | O_CLOEXEC));
  std::array<char, 64> buffer{};
  const ssize_t size = marker.is_open() ? read(marker.number(), buffer.data(), buffer.size()) : -1;
  if (size < 0) return cannot_be("read", path_);

  const std::string_view text(buffer.data(), static_cast<std::size_t>(size));
  std::uint64_t version = 0;
  if (text.starts_with(marker_opening)) {
    const char* const end = text.data() + text.size();
    const char* const rest = std::from_chars(text.data() + marker_opening.size(), end, version).ptr;
    if (rest == end || *rest != '\n') version = 0;
  }
  if (version == 0) return store_damaged(path_, "the file HEADROOM gives no format version");
  if (version > disk_format_version) {
    return store_failure(path_, "has format " + std::to_string(version) + ", and this release reads up to format " +
                                    std::to_string(disk_format_version) + "; open it with a newer release");
  }
  return {};
}

Result<> StoreDirectory::check_vacant() const {
  const bool unfinished = faccessat(handle_.number(), unfinished_marker_name, F_OK, 0) == 0;
  std::error_code error;
  for (std::filesystem::directory_iterator entry(path_, error), end; !error && entry != end; entry.increment(error)) {
    const std::string name = entry->path().filename();
    // The root of a file system is never empty.
    if (name == "lost+found" || name == unfinished_marker_name || (unfinished && name == persistent_name)) continue;
    return store_failure(path_, "has no file HEADROOM, yet the directory holds \"" + name +
                                    "\": it is damaged, or no store at all; give a new store an empty directory");
  }
  if (error) return cannot_be("read", path_, error);
  return {};
}

Result<> StoreDirectory::begin_creation() const {
  const std::string text = std::string(marker_opening) + std::to_string(disk_format_version) + "\n";
  const FileDescriptor marker(
      openat(handle_.number(), unfinished_marker_name, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0666));
  if (!marker.is_open()) return cannot_be("created", path_);
  for (std::string_view rest = text; !rest.empty();) {
    const ssize_t written = write(marker.number(), rest.data(), rest.size());
    if (written < 0) return cannot_be("created", path_);
    rest.remove_prefix(static_cast<std::size_t>(written));
  }
  if (fsync(marker.number()) != 0 || fsync(handle_.number()) != 0) return cannot_be("created", path_);

  std::error_code error;
  std::filesystem::remove_all(persistent_path(), error);
  if (error) return cannot_be("created", path_, error);
  return {};
}

Result<> StoreDirectory::finish_creation() {
  const int directory = handle_.number();
  if (renameat(directory, unfinished_marker_name, directory, marker_name) != 0 || fsync(directory) != 0) {
    return cannot_be("created", path_);
  }
  // The directory may be new itself. Its parent need not be readable, so this is only an attempt.
  const FileDescriptor parent(openat(directory, "..", O_RDONLY | O_DIRECTORY | O_CLOEXEC));
  if (parent.is_open()) fsync(parent.number());
  has_store_ = true;
  return {};
}

std::error_code StoreDirectory::try_reserving(std::size_t size) const noexcept {
  const FileDescriptor probe(openat(handle_.number(), probe_name, O_WRONLY | O_CREAT | O_CLOEXEC, 0666));
  if (!probe.is_open()) return last_system_error();
  unlinkat(handle_.number(), probe_name, 0);
  return {posix_fallocate(probe.number(), 0, static_cast<off_t>(size)), std::generic_category()};
}

}  // namespace headroom::detail
