// A store's directory: its lock, the marker that gives its format, and the steps that make creating it crash-safe.
#pragma once

#include <cstddef>
#include <string>
#include <system_error>
#include <utility>

#include <headroom/error.hpp>

namespace headroom::detail {

class FileDescriptor {
 public:
  explicit FileDescriptor(int number) noexcept : number_(number) {}
  FileDescriptor(FileDescriptor&& other) noexcept : number_(std::exchange(other.number_, -1)) {}
  FileDescriptor& operator=(FileDescriptor&&) = delete;
  ~FileDescriptor();

  int number() const noexcept { return number_; }
  bool is_open() const noexcept { return number_ >= 0; }

 private:
  int number_;
};

/// Holds the lock for as long as it lives.
class StoreDirectory {
 public:
  /// Writes nothing, except that `may_create` makes a missing directory. Without it, there must be a store.
  static Result<StoreDirectory> lock(const std::string& path, bool may_create);

  StoreDirectory(StoreDirectory&&) = default;
  ~StoreDirectory();

  /// Absolute, so that the process may change its working directory.
  const std::string& path() const noexcept { return path_; }
  std::string persistent_path() const;
  std::string overflow_path() const;

  /// False for an empty directory, and for one in which creation was cut short.
  bool has_store() const noexcept { return has_store_; }
  /// What is written between these two counts for nothing until the second returns.
  Result<> begin_creation() const;
  Result<> finish_creation();

  /// Why a file of this size could not be written now, if it could not.
  std::error_code try_reserving(std::size_t size) const noexcept;

 private:
  StoreDirectory(std::string path, FileDescriptor handle) : path_(std::move(path)), handle_(std::move(handle)) {}

  Result<> check_marker() const;
  Result<> check_vacant() const;

  std::string path_;
  FileDescriptor handle_;
  bool has_store_ = false;
};

}  // namespace headroom::detail
