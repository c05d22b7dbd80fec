// What one client's commands read and change: its login, its selected region, its transaction and its tracking.
// One thread at a time uses it. Failures are thrown as a Refusal.
#pragma once

#include <array>
#include <functional>
#include <optional>
#include <string>

#include "server/src/client/multi.hpp"
#include "server/src/client/right_of_way.hpp"
#include "server/src/client/tracking.hpp"
#include "server/src/script/budget.hpp"
#include "server/src/script/script_cache.hpp"

namespace headroom::detail {

inline constexpr std::string_view invalidation_channel = "__redis__:invalidate";

/// What the clients of one server share.
struct Shared {
  explicit Shared(Member& server) : member(server), tracking(server, clients) {}

  Member& member;
  Clients clients;
  Tracking tracking;
  RightOfWay right_of_way;
  ScriptCache scripts;
  LongScripts long_scripts;
  std::array<std::atomic<std::uint64_t>, 9> counts_at_reset{};  // What INFO subtracts, since CONFIG RESETSTAT.
  std::atomic<TimePoint> epoch{TimePoint::min()};               // Of Unix time, by the cache's clock.
};

class ClientState {
 public:
  /// `wake` is as for Client.
  ClientState(Shared& shared, ClientMemory::Account& account, Client::Addresses addresses,
              const std::function<void()>& wake);
  ClientState(const ClientState&) = delete;
  ClientState& operator=(const ClientState&) = delete;
  ~ClientState() {
    quit();
    reset();
  }

  Shared& shared() const noexcept { return shared_; }
  Member& member() const noexcept { return shared_.member; }
  Client& client() noexcept { return client_; }
  Multi& multi() noexcept { return multi_; }
  /// Returns to the state of a new connection.
  void reset() noexcept;

  bool is_authenticated() const noexcept { return is_authenticated_; }
  void authenticate(std::string_view user, std::string_view password);
  bool has_quit() const noexcept { return has_quit_; }
  /// For others it is gone at once, though its connection may linger.
  void quit() noexcept;
  Client::Activity activity(std::string_view command, const Reply& reply) const noexcept;

  /// Where the present command runs.
  Lane lane() const noexcept { return lane_; }
  void set_lane(Lane lane) noexcept { lane_ = lane; }
  /// That of the present request. Its time runs from the first call.
  const ScriptBudget& script_budget();
  /// For when the request has ended, or must start again.
  void end_scripts() noexcept { script_budget_.reset(); }

  /// CLIENT REPLY.
  enum class Replies : std::uint8_t { sent, dropped };
  void set_replies(Replies replies) noexcept {
    replies_ = replies;
    replies_to_skip_ = 0;
  }
  void skip_next_reply() noexcept { replies_to_skip_ = 2; }  // The present command's too.
  /// Returns whether the command's reply is to be sent.
  bool finish_command(std::string_view name) noexcept;

  /// The selected region. If that was destroyed, a new one of the same name.
  const InternalRegion& region();
  /// A name wins over a number.
  void select(std::string_view name_or_number);
  /// The region that `select` would choose.
  InternalRegion database(std::string_view name_or_number) const;
  /// Whether a write must use a transaction, which says who writes, checks that the region may be written, and gives
  /// way.
  bool writes_need_transaction() const noexcept {
    return is_local_cache_ || (tracking_ && tracking_->no_loop) || shared_.right_of_way.is_taken();
  }
  /// Runs `body` on new transactions until one commits, and keeps the reply of that run. `body` returns whether to
  /// commit at all. May throw NeedsLane.
  void transact(Reply& reply, FunctionRef<bool(Transaction&)> body);

  const std::optional<TrackingMode>& tracking() const noexcept { return tracking_; }
  void set_tracking(std::optional<TrackingMode> mode);
  /// Whether tracking must remember the keys that the present command reads.
  bool tracks_reads() const noexcept;
  /// CLIENT CACHING: the next command, or transaction, is the exception to OPTIN or OPTOUT.
  void except_next_command() noexcept { excepts_next_command_ = true; }
  bool excepts_next_command() const noexcept { return excepts_next_command_; }

 private:
  enum class Attempt : std::uint8_t { done, conflicted, must_give_way };
  Attempt attempt(Transaction& transaction, FunctionRef<bool(Transaction&)> body, bool has_right_of_way);
  void adopt(const InternalRegion& region);

  Shared& shared_;
  Multi multi_;
  Client client_;
  std::optional<InternalRegion> region_;
  std::optional<TrackingMode> tracking_;
  std::optional<ScriptBudget> script_budget_;
  std::uint64_t script_kills_seen_ = 0;  // Before its script went to wait for the lane for scripts.
  int replies_to_skip_ = 0;
  Replies replies_ = Replies::sent;
  Lane lane_ = Lane::clients;
  bool excepts_next_command_ = false;
  bool is_local_cache_ = false;
  bool is_authenticated_;
  bool has_quit_ = false;
};

}  // namespace headroom::detail
