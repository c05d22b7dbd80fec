// A sink behind a level that can change. Thread-safe, but only the event thread writes, so the sink needs no lock.
#pragma once

#include <atomic>
#include <string_view>

#include <headroom/log.hpp>

namespace headroom::detail {

class Logger {
 public:
  Logger(LogLevel level, LogSink sink) noexcept : level_(level), sink_(std::move(sink)) {}

  LogLevel level() const noexcept { return level_.load(std::memory_order_relaxed); }
  void set_level(LogLevel level) noexcept { level_.store(level, std::memory_order_relaxed); }
  bool accepts(LogLevel level) const noexcept { return level >= this->level(); }

  /// Does not check the level: the caller did that when it queued the line.
  void write(LogLevel level, std::string_view line) const noexcept;
  /// Lets go of whatever the sink owns.
  void drop_sink() noexcept { sink_ = nullptr; }

 private:
  std::atomic<LogLevel> level_;
  LogSink sink_;
};

}  // namespace headroom::detail
