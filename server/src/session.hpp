// One Redis client, without its socket: bytes come in, and `run` turns them into bytes in `output`.
// One thread at a time uses it.
#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <optional>
#include <string>
#include <string_view>

#include "server/src/buffer.hpp"
#include "server/src/clients.hpp"
#include "server/src/commands.hpp"
#include "server/src/member.hpp"
#include "server/src/multi.hpp"
#include "server/src/tracking.hpp"

namespace headroom::detail {

inline constexpr std::string_view invalidation_channel = "__redis__:invalidate";

/// What the sessions of one server share.
struct Shared {
  explicit Shared(Member& server) : member(server), tracking(server, clients) {}

  Member& member;
  Clients clients;
  Tracking tracking;
  std::atomic<TimePoint> epoch{TimePoint::min()};  // Of Unix time, by the cache's clock.
};

/// Why `run` returned.
enum class Pause : std::uint8_t {
  for_input,
  for_others,  // It has had its turn.
  for_room,    // It goes on once some output is sent, or at `wake`.
  for_worker,  // The next command may block.
  for_good,    // The connection closes once the output is sent.
};

class Session {
 public:
  /// `wake` asks for a call of `run`. It is called from any thread, and must only post.
  Session(Shared& shared, std::string address, const std::function<void()>& wake);
  Session(const Session&) = delete;
  Session& operator=(const Session&) = delete;
  ~Session();

  // For the connection.
  /// Where to read to, after `for_input`. It ends soon after the request, so that the buffer can shrink behind that.
  std::span<char> input_room() noexcept { return input_.room().first(std::min(input_.room().size(), input_wanted_)); }
  void add_input(std::size_t bytes) noexcept { input_.extend(bytes); }
  Buffer& output() noexcept { return output_; }
  /// Throws std::bad_alloc.
  Pause run(bool may_block);
  /// Gives back memory that is no longer needed, once the output has been sent.
  void tidy(Pause pause) noexcept;
  bool holds_shared_memory() const noexcept { return account_.held() != 0; }
  TimePoint blocks_others_since() noexcept { return account_.blocks_others_since(); }
  bool has_mail() const noexcept { return mail_ || client_.has_mail(); }
  bool is_authenticated() const noexcept { return is_authenticated_; }

  // For commands.
  Shared& shared() const noexcept { return shared_; }
  Member& member() const noexcept { return shared_.member; }
  Client& client() noexcept { return client_; }
  Multi& multi() noexcept { return multi_; }
  void authenticate(std::string_view user, std::string_view password);
  void quit() noexcept { is_over_ = true; }
  /// As a new connection is.
  void reset() noexcept;

  /// The selected region, or a new one of its name.
  const Region& region();
  /// A name wins over a number.
  void select(std::string_view name_or_number);
  /// Runs `body` on new transactions until one commits, and keeps the reply of that run. It returns whether to
  /// commit at all.
  void transact(FunctionRef<bool(Transaction&)> body);

  const std::optional<TrackingMode>& tracking() const noexcept { return tracking_; }
  void set_tracking(std::optional<TrackingMode> mode);
  /// CLIENT CACHING: the next command, or transaction, is the exception to OPTIN or OPTOUT.
  void except_next_command() noexcept { exceptions_left_ = 2; }
  void track_reads(const Command& command, Arguments arguments);

 private:
  /// `nullopt` if it can go on.
  std::optional<Pause> serve_next();
  bool blocks(const Command& command);
  void execute(const Command* command, Arguments arguments);
  void admit(const Command* command, Arguments arguments);
  void adopt(const Region& region);
  void deliver_mail();

  Shared& shared_;
  ClientMemory::Account account_;
  Buffer input_{account_, 16_KiB};
  Buffer output_{account_, 16_KiB};
  RequestParser parser_;
  Reply reply_;
  Multi multi_;
  Client client_;
  std::optional<Mail> mail_;  // Taken, and waiting for room.

  std::optional<Region> region_;
  bool region_blocks_ = false;
  std::optional<TrackingMode> tracking_;
  int exceptions_left_ = 0;
  std::size_t input_wanted_ = 0;
  bool may_block_ = false;
  bool is_authenticated_;
  bool is_over_ = false;
};

}  // namespace headroom::detail
