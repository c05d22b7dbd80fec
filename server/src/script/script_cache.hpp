// The scripts that clients can run by their SHA-1. Thread-safe.
#pragma once

#include <list>
#include <map>
#include <memory>
#include <string>
#include <string_view>

#include <headroom/bytes.hpp>

#include "base/src/threads/mutex.hpp"

namespace headroom::detail {

/// As 40 digits in lower case.
std::string sha1_of(std::string_view bytes);

struct Script {
  static constexpr std::size_t max_size = 1_MiB;

  /// Reads the line `#!lua flags=...`, if the source starts with one. Throws a Refusal.
  explicit Script(std::string_view text);
  /// The source, less that line but for its end.
  std::string_view code() const noexcept { return std::string_view(source).substr(code_start); }

  std::string source;
  std::string sha1;
  std::size_t code_start = 0;
  bool only_reads = false;
};

class ScriptCache {
 public:
  static constexpr std::size_t max_bytes = 16_MiB;
  /// A client counts on a script that it has loaded. One that came with EVAL may go, the least recently used first.
  enum class Stay : std::uint8_t { while_there_is_room, until_flushed };

  /// In any case. Null if it is not here.
  std::shared_ptr<const Script> find(std::string_view sha1);
  /// False if the scripts that must stay leave no room.
  bool add(const std::shared_ptr<const Script>& script, Stay stay);
  void flush() noexcept;
  std::size_t size() noexcept;
  std::size_t bytes() noexcept;

 private:
  using Scripts = std::list<std::shared_ptr<const Script>>;
  struct Place {
    Scripts::iterator script;
    Stay stay;
  };

  static std::size_t bytes_of(const Script& script) noexcept { return 384 + script.source.size(); }

  Mutex mutex_;
  Scripts loaded_ HEADROOM_GUARDED_BY(mutex_);
  Scripts evaluated_ HEADROOM_GUARDED_BY(mutex_);  // The next to go is at the front.
  std::map<std::string, Place, std::less<>> by_sha1_ HEADROOM_GUARDED_BY(mutex_);
  std::size_t bytes_ HEADROOM_GUARDED_BY(mutex_) = 0;
};

}  // namespace headroom::detail
