// What one client's commands read and change: its login, its selected region, its transaction and its tracking.
// One thread at a time uses it. Failures are thrown as a Refusal.
#pragma once

#include <functional>
#include <optional>
#include <string>

#include "server/src/client/multi.hpp"
#include "server/src/client/tracking.hpp"

namespace headroom::detail {

inline constexpr std::string_view invalidation_channel = "__redis__:invalidate";
/// How long a thread works for one client before it serves the others.
inline constexpr std::chrono::milliseconds time_per_turn{2};

/// The command has changed nothing, and takes too long for a thread that serves other clients.
struct NeedsWorker : std::exception {};

/// What the clients of one server share.
struct Shared {
  explicit Shared(Member& server) : member(server), tracking(server, clients) {}

  Member& member;
  Clients clients;
  Tracking tracking;
  std::atomic<TimePoint> epoch{TimePoint::min()};  // Of Unix time, by the cache's clock.
};

class ClientState {
 public:
  /// `wake` is as for Client.
  ClientState(Shared& shared, ClientMemory::Account& account, std::string address, const std::function<void()>& wake);
  ClientState(const ClientState&) = delete;
  ClientState& operator=(const ClientState&) = delete;
  ~ClientState() { reset(); }

  Shared& shared() const noexcept { return shared_; }
  Member& member() const noexcept { return shared_.member; }
  Client& client() noexcept { return client_; }
  Multi& multi() noexcept { return multi_; }
  /// Returns to the state of a new connection.
  void reset() noexcept;

  bool is_authenticated() const noexcept { return is_authenticated_; }
  void authenticate(std::string_view user, std::string_view password);
  bool has_quit() const noexcept { return has_quit_; }
  void quit() noexcept { has_quit_ = true; }
  /// Whether the present command runs on a worker thread.
  bool may_block() const noexcept { return may_block_; }
  void set_may_block(bool may_block) noexcept { may_block_ = may_block; }

  /// The selected region. If that was destroyed, a new one of the same name.
  const InternalRegion& region();
  /// A name wins over a number.
  void select(std::string_view name_or_number);
  /// Whether a write must use a transaction, which says who writes and checks that the region may be written.
  bool writes_need_transaction() const noexcept { return is_local_cache_ || (tracking_ && tracking_->no_loop); }
  /// Runs `body` on new transactions until one commits, and keeps the reply of that run. `body` returns whether to
  /// commit at all. May throw NeedsWorker.
  void transact(Reply& reply, FunctionRef<bool(Transaction&)> body);

  const std::optional<TrackingMode>& tracking() const noexcept { return tracking_; }
  void set_tracking(std::optional<TrackingMode> mode);
  /// Whether tracking must remember the keys that the present command reads.
  bool tracks_reads() const noexcept;
  /// CLIENT CACHING: the next command, or transaction, is the exception to OPTIN or OPTOUT.
  void except_next_command() noexcept { exceptions_left_ = 2; }
  void finish_command() noexcept {
    if (exceptions_left_ != 0 && !multi_.is_open()) --exceptions_left_;
  }

 private:
  void adopt(const InternalRegion& region);

  Shared& shared_;
  Multi multi_;
  Client client_;
  std::optional<InternalRegion> region_;
  std::optional<TrackingMode> tracking_;
  int exceptions_left_ = 0;
  bool is_local_cache_ = false;
  bool is_authenticated_;
  bool has_quit_ = false;
  bool may_block_ = false;
};

}  // namespace headroom::detail
