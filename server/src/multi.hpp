// One client's MULTI and WATCH: the commands that it has queued, and how its watched keys looked.
#pragma once

#include <cstddef>
#include <cstdint>
#include <string_view>
#include <vector>

#include "server/src/buffer.hpp"
#include "server/src/commands.hpp"

namespace headroom::detail {

class Multi {
 public:
  static constexpr std::size_t max_commands = 32'768;

  Multi(ClientMemory::Account& account, std::size_t max_size) noexcept
      : queue_(account, 8_KiB), watches_(account, 8_KiB), max_size_(max_size) {}

  bool is_open() const noexcept { return is_open_; }
  bool is_slow() const noexcept { return is_slow_; }
  void open() noexcept { is_open_ = true; }
  /// A command could not be queued, so EXEC must run none.
  void spoil() noexcept { is_spoilt_ = is_open_; }
  /// Forgets the queue and the watches.
  void discard() noexcept;

  // These two change nothing if they throw.
  void enqueue(const Command& command, Arguments arguments);
  void watch(const Region& region, Arguments keys);
  void unwatch() noexcept;
  /// Whatever happens to the watched keys from here on cannot be seen.
  void lose_watches() noexcept { lost_watches_ = !watches_.empty(); }

  /// Runs the queue as one transaction, and replies.
  void execute(const Call& exec);

 private:
  bool watches_hold(const Region& region, Transaction& transaction) const;

  Buffer queue_;    // Requests, in RESP.
  Buffer watches_;  // For each: a Watch, then the key.
  const std::size_t max_size_;
  std::size_t queued_ = 0;
  bool is_open_ = false;
  bool is_spoilt_ = false;
  bool is_slow_ = false;
  bool lost_watches_ = false;
};

}  // namespace headroom::detail
