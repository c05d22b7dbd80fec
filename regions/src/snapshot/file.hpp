// A snapshot's file, as bytes. Each error names the file.
#pragma once

#include <cstdint>
#include <filesystem>
#include <span>
#include <string_view>

#include "base/src/errors.hpp"

namespace headroom::detail::snapshot {

/// Thread-safe once it is open.
class InputFile {
 public:
  explicit InputFile(std::filesystem::path path) noexcept : path_(std::move(path)) {}
  InputFile(const InputFile&) = delete;
  InputFile& operator=(const InputFile&) = delete;
  ~InputFile();

  Result<> open();
  std::uint64_t size() const noexcept { return size_; }
  /// Fills all of `bytes`, or fails.
  Result<> read(std::uint64_t offset, std::span<char> bytes) const;
  /// `fault` completes the sentence "the snapshot FILE ...".
  Failure refuse(std::string_view fault) const;

 private:
  const std::filesystem::path path_;
  int descriptor_ = -1;
  std::uint64_t size_ = 0;
};

/// The absolute path that a write to `path` would reach, through symbolic links whose targets need not exist.
Result<std::filesystem::path> resolve_for_writing(const std::filesystem::path& path);

/// Writes to FILE.partial, which takes FILE's place at `commit`, or else is removed. Not thread-safe.
class OutputFile {
 public:
  /// `path` comes from `resolve_for_writing`.
  explicit OutputFile(std::filesystem::path path) : path_(std::move(path)), partial_(path_.string() + ".partial") {}
  OutputFile(const OutputFile&) = delete;
  OutputFile& operator=(const OutputFile&) = delete;
  ~OutputFile();

  /// Waits while another thread or process is saving to the same file.
  Result<> open();
  std::uint64_t size() const noexcept { return size_; }
  Result<> append(std::string_view bytes);
  Result<> commit();

 private:
  Result<> lock_partial_file();
  /// With the cause that is in errno.
  Failure failed() const;

  const std::filesystem::path path_;
  const std::filesystem::path partial_;
  int descriptor_ = -1;
  bool owns_partial_file_ = false;
  std::uint64_t size_ = 0;
  std::uint64_t max_size_ = UINT64_MAX;
};

}  // namespace headroom::detail::snapshot
