// One client's MULTI and WATCH: the commands that it has queued, and how its watched keys looked.
#pragma once

#include <cstddef>
#include <cstdint>
#include <string_view>

#include "server/src/client/transaction.hpp"
#include "server/src/resp/reply.hpp"
#include "server/src/resp/request_parser.hpp"

namespace headroom::detail {

class Multi {
 public:
  Multi(ClientMemory::Account& account, std::size_t max_size) noexcept
      : queue_(account, 8_KiB), watches_(account, 8_KiB), max_size_(max_size) {}

  bool is_open() const noexcept { return is_open_; }
  bool is_slow() const noexcept { return is_slow_; }
  /// In the queue and under watch.
  std::size_t keys() const noexcept { return queued_keys_ + watched_; }
  bool is_spoilt() const noexcept { return is_spoilt_; }
  std::size_t size() const noexcept { return queued_; }
  std::size_t bytes() const noexcept { return queue_.size() + watches_.size(); }
  /// The queued commands, in RESP.
  std::string_view requests() const noexcept { return queue_.view(); }
  void open() noexcept { is_open_ = true; }
  /// A command could not be queued, so EXEC must run none.
  void spoil() noexcept { is_spoilt_ = is_open_; }
  /// Forgets the queue and the watches.
  void discard() noexcept;

  // These two change nothing if they throw.
  void enqueue(Arguments arguments, std::size_t keys, bool is_slow);
  void watch(const InternalRegion& region, Arguments keys);
  void unwatch() noexcept;
  /// For when the client has left the region of its watched keys. EXEC then fails.
  void lose_watches() noexcept { lost_watches_ = !watches_.empty(); }

  /// Whether no watched key has changed.
  bool watches_hold(const InternalRegion& region, Transaction& transaction) const;

 private:
  Buffer queue_;
  Buffer watches_;  // For each: a Watch, then the key.
  const std::size_t max_size_;
  std::size_t queued_ = 0;
  std::size_t queued_keys_ = 0;
  std::size_t watched_ = 0;
  bool is_open_ = false;
  bool is_spoilt_ = false;
  bool is_slow_ = false;
  bool lost_watches_ = false;
};

}  // namespace headroom::detail
