#include "regions/src/snapshot/file.hpp"

#include <fcntl.h>
#include <sys/file.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cerrno>
#include <string>
#include <system_error>
#include <tuple>

namespace headroom::detail::snapshot {
namespace {

std::string last_error() { return std::generic_category().message(errno); }

bool is_file_name(const std::filesystem::path& path) noexcept {
  return !path.empty() && path.native().find('\0') == std::string::npos;
}

Failure no_file_name() noexcept {
  return fail(Errc::invalid_argument, "the snapshot's path is empty, or has a zero byte");
}

Failure cannot_write(const std::filesystem::path& path, std::string_view cause) {
  return fail_with_text(Errc::disk_failed,
                        "the snapshot " + path.string() + " cannot be written: " + std::string(cause));
}

}  // namespace

InputFile::~InputFile() {
  if (descriptor_ >= 0) close(descriptor_);
}

Result<> InputFile::open() {
  if (!is_file_name(path_)) return no_file_name();
  descriptor_ = ::open(path_.c_str(), O_RDONLY | O_CLOEXEC | O_NONBLOCK);  // Opening a pipe would wait for a writer.
  if (descriptor_ < 0 && errno == ENOENT)
    return fail_with_text(Errc::not_found, "there is no snapshot " + path_.string());
  struct stat status{};
  if (descriptor_ < 0 || fstat(descriptor_, &status) != 0) return refuse("cannot be opened: " + last_error());
  if (!S_ISREG(status.st_mode)) return refuse("is not a regular file");
  size_ = static_cast<std::uint64_t>(status.st_size);
  return {};
}

Result<> InputFile::read(std::uint64_t offset, std::span<char> bytes) const {
  while (!bytes.empty()) {
    const ssize_t count = pread(descriptor_, bytes.data(), bytes.size(), static_cast<off_t>(offset));
    if (count == 0) return refuse("is truncated");
    if (count < 0 && errno == EINTR) continue;
    if (count < 0) return refuse("cannot be read: " + last_error());
    bytes = bytes.subspan(static_cast<std::size_t>(count));
    offset += static_cast<std::uint64_t>(count);
  }
  return {};
}

Failure InputFile::refuse(std::string_view fault) const {
  return fail_with_text(Errc::disk_failed, "the snapshot " + path_.string() + " " + std::string(fault));
}

Result<std::filesystem::path> resolve_for_writing(const std::filesystem::path& path) {
  namespace fs = std::filesystem;
  constexpr int max_links = 40;  // As in the kernel.
  if (!is_file_name(path)) return no_file_name();
  std::error_code error;
  fs::path target = fs::absolute(path, error);
  for (int links = 0; !error && links < max_links; ++links) {
    target = fs::weakly_canonical(target, error);  // It stops at a link whose target does not exist.
    if (error) break;
    if (std::error_code absent; !fs::is_symlink(target, absent)) return target;
    target = target.parent_path() / fs::read_symlink(target, error);
  }
  return cannot_write(path, error ? error.message() : std::generic_category().message(ELOOP));
}

OutputFile::~OutputFile() {
  if (owns_partial_file_) unlink(partial_.c_str());
  if (descriptor_ < 0) return;
  flock(descriptor_, LOCK_UN);  // Closing would not unlock it, if the host has forked meanwhile.
  close(descriptor_);
}

Result<> OutputFile::open() {
  struct stat previous{};
  const bool replaces = stat(path_.c_str(), &previous) == 0;
  if (replaces && !S_ISREG(previous.st_mode)) return cannot_write(path_, "it is not a regular file");
  if (Result<> locked = lock_partial_file(); !locked) return locked;
  if (rlimit limit{}; getrlimit(RLIMIT_FSIZE, &limit) == 0) max_size_ = limit.rlim_cur;
  // A save by root must not lock the service out of its file. Others may not give a file away, and need not.
  if (replaces) std::ignore = fchown(descriptor_, previous.st_uid, previous.st_gid);
  // The entries may be secrets, so only the owner can read a first snapshot. Some file systems have no modes.
  fchmod(descriptor_, replaces ? (previous.st_mode & ACCESSPERMS) | S_IWUSR : S_IRUSR | S_IWUSR);
  return ftruncate(descriptor_, 0) == 0 ? Result<>() : failed();
}

// A save that was killed has left its file unlocked, and the next one takes that over.
Result<> OutputFile::lock_partial_file() {
  for (;; close(descriptor_)) {
    descriptor_ = ::open(partial_.c_str(), O_WRONLY | O_CREAT | O_CLOEXEC | O_NOFOLLOW | O_NONBLOCK, S_IRUSR | S_IWUSR);
    struct stat opened{};
    if (descriptor_ < 0 || fstat(descriptor_, &opened) != 0) {
      const std::string cause = last_error();
      return cannot_write(path_, partial_.string() + " cannot be opened: " + cause);
    }
    if (!S_ISREG(opened.st_mode) || opened.st_nlink > 1)
      return cannot_write(path_, partial_.string() + " is in the way");
    while (flock(descriptor_, LOCK_EX) != 0) {
      if (errno != EINTR) return failed();
    }
    // The save that had the lock may have renamed or removed the file.
    struct stat named{};
    owns_partial_file_ =
        lstat(partial_.c_str(), &named) == 0 && named.st_dev == opened.st_dev && named.st_ino == opened.st_ino;
    if (owns_partial_file_) return {};
  }
}

Result<> OutputFile::append(std::string_view bytes) {
  // Such a write would raise SIGXFSZ, which ends the process.
  if (size_ + bytes.size() > max_size_) return cannot_write(path_, "File too large for RLIMIT_FSIZE");
  while (!bytes.empty()) {
    const ssize_t count = write(descriptor_, bytes.data(), bytes.size());
    if (count < 0 && errno == EINTR) continue;
    if (count < 0) return failed();
    bytes.remove_prefix(static_cast<std::size_t>(count));
    size_ += static_cast<std::uint64_t>(count);
  }
  return {};
}

Result<> OutputFile::commit() {
  const std::filesystem::path folder = path_.parent_path();
  struct stat previous{};
  const bool replaces = stat(path_.c_str(), &previous) == 0;
  if (fsync(descriptor_) != 0 || rename(partial_.c_str(), path_.c_str()) != 0) return failed();
  owns_partial_file_ = false;
  if (replaces) fchmod(descriptor_, previous.st_mode & ACCESSPERMS);  // It may now be read-only.
  // If this fails, a power cut may bring the previous snapshot back, which is whole too.
  if (const int opened = ::open(folder.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC); opened >= 0) {
    fsync(opened);
    close(opened);
  }
  return {};
}

Failure OutputFile::failed() const { return cannot_write(path_, last_error()); }

}  // namespace headroom::detail::snapshot
