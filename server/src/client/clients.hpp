// The connected clients, as other threads see them. Thread-safe.
#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <deque>
#include <functional>
#include <map>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include <headroom/bytes.hpp>

#include "base/src/system/deadline_clock.hpp"
#include "base/src/threads/mutex.hpp"

namespace headroom::detail {

using ClientId = std::int64_t;

/// What tracking has for a client.
struct Mail {
  bool everything = false;  // Every key is invalid.
  std::vector<std::string> keys{};
  ClientId lost_redirect = 0;
};

class Clients;

class Client {
 public:
  /// Past either of these, a client's pending keys give way to one message that invalidates everything.
  static constexpr std::size_t max_mail_bytes = 1_MiB;
  static constexpr std::size_t max_mail_bytes_of_all = 16_MiB;

  struct Addresses {
    std::string remote;
    std::string local{};
    int socket = -1;
  };
  /// What the client has said of itself.
  struct Labels {
    std::string name;
    std::string library;
    std::string library_version;
  };
  /// As of its last turn, for CLIENT LIST.
  struct Activity {
    TimePoint time = steady_now();
    std::string_view command = "NULL";  // A constant.
    std::int64_t queued = -1;           // -1 outside MULTI.
    ClientId redirect = -1;             // -1 without tracking.
    bool broadcasts = false;
    int protocol = 2;
    std::size_t input_bytes = 0;
    std::size_t output_bytes = 0;
    std::size_t multi_bytes = 0;
  };

  /// Joins `all`, until it leaves or is destroyed. `wake` has the client's own thread look at it, and must only post.
  Client(Clients& all, Addresses addresses, std::function<void()> wake);
  Client(const Client&) = delete;
  Client& operator=(const Client&) = delete;
  ~Client() { leave(); }
  /// From now on no other thread finds it. Returns whether it had mail, which is lost.
  bool leave() noexcept;

  ClientId id() const noexcept { return id_; }
  const Addresses& addresses() const noexcept { return addresses_; }
  TimePoint connected_at() const noexcept { return connected_at_; }
  Labels labels();
  void set_label(std::string Labels::* label, std::string_view text);
  Activity activity() noexcept;
  void set_activity(const Activity& activity) noexcept;

  void kill() noexcept;
  bool is_killed() const noexcept { return killed_.load(std::memory_order_relaxed); }

  void invalidate(std::string_view key) noexcept;
  void invalidate_everything() noexcept;
  void report_lost_redirect(ClientId target) noexcept;
  bool has_mail() const noexcept { return has_mail_.load(std::memory_order_acquire); }
  /// The oldest few kilobytes of it.
  Mail take_mail();

  // Written by the client's own thread.
  std::atomic<bool> is_subscribed{false};
  std::atomic<std::size_t> database{0};
  std::atomic<bool> has_broken_redirect{false};  // Set by others too.

 private:
  void drop_keys() noexcept HEADROOM_REQUIRES(mutex_);
  void announce_mail() noexcept HEADROOM_REQUIRES(mutex_);

  Clients& all_;
  const Addresses addresses_;
  const TimePoint connected_at_ = steady_now();
  const std::function<void()> wake_;
  ClientId id_ = 0;
  std::atomic<bool> killed_{false};
  std::atomic<bool> has_mail_{false};

  Mutex mutex_;
  Labels labels_ HEADROOM_GUARDED_BY(mutex_);
  Activity activity_ HEADROOM_GUARDED_BY(mutex_);
  std::deque<std::string> keys_ HEADROOM_GUARDED_BY(mutex_);
  std::size_t key_bytes_ HEADROOM_GUARDED_BY(mutex_) = 0;
  bool everything_ HEADROOM_GUARDED_BY(mutex_) = false;
  ClientId lost_redirect_ HEADROOM_GUARDED_BY(mutex_) = 0;
};

/// A client cannot leave while it is visited, so a visit must be brief and must not come back here.
class Clients {
 public:
  /// False if there is no such client.
  template <typename F>
  bool visit(ClientId id, F visitor) {
    const Lock lock(mutex_);
    const auto found = clients_.find(id);
    if (found != clients_.end()) visitor(*found->second);
    return found != clients_.end();
  }
  template <typename F>
  void for_each(F visitor) {
    const Lock lock(mutex_);
    for (const auto& [id, client] : clients_) visitor(*client);
  }

 private:
  friend class Client;

  std::atomic<std::size_t> mail_bytes_{0};
  Mutex mutex_;
  ClientId last_id_ HEADROOM_GUARDED_BY(mutex_) = 0;
  std::map<ClientId, Client*> clients_ HEADROOM_GUARDED_BY(mutex_);
};

}  // namespace headroom::detail
