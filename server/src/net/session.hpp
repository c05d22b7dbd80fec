// One Redis client, without its socket: bytes come in, and `run` turns them into bytes in `output`.
// One thread at a time uses it.
#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <optional>
#include <string>
#include <string_view>

#include "server/src/commands/commands.hpp"

namespace headroom::detail {

/// Why `run` returned.
enum class Pause : std::uint8_t {
  for_input,
  for_others,  // It has had its turn.
  for_room,    // It goes on once some output is sent, or at `wake`.
  for_lane,    // The next command must run in the `wanted_lane`.
  for_good,    // The connection closes once the output is sent.
};

class Session {
 public:
  /// `wake` asks for a call of `run`. It is called from any thread, and must only post.
  Session(Shared& shared, Client::Addresses addresses, const std::function<void()>& wake);

  /// Where to read to, after `for_input`. It ends soon after the request, so that the buffer can shrink behind that.
  std::span<char> input_room() noexcept { return input_.room().first(std::min(input_.room().size(), input_wanted_)); }
  void add_input(std::size_t bytes) noexcept { input_.extend(bytes); }
  Buffer& output() noexcept { return output_; }
  /// Throws std::bad_alloc.
  Pause run(Lane lane);
  Lane wanted_lane() const noexcept { return wanted_lane_; }
  /// Gives back memory that is no longer needed, once the output has been sent.
  void tidy(Pause pause) noexcept;
  /// Whether shared memory waits for the client to send or to receive. That of an open transaction does not.
  bool holds_shared_memory() const noexcept { return input_.charge() + output_.charge() != 0; }
  TimePoint blocks_others_since() noexcept { return account_.blocks_others_since(); }
  bool has_mail() noexcept { return mail_ || client().has_mail(); }
  bool is_authenticated() const noexcept { return state_.is_authenticated(); }
  Client& client() noexcept { return state_.client(); }

 private:
  /// `nullopt` if it can go on.
  std::optional<Pause> serve_next();
  void deliver_mail();
  void publish_activity() noexcept;

  ClientMemory::Account account_;
  Buffer input_{account_, 16_KiB};
  Buffer output_{account_, 16_KiB};
  RequestParser parser_;
  Reply reply_;
  ClientState state_;
  std::optional<Mail> mail_;  // Taken from the Client, and waiting for room in the output.
  std::size_t input_wanted_ = 0;
  TimePoint turn_ends_ = never;
  Lane wanted_lane_ = Lane::workers;
  std::string_view last_command_ = "NULL";
};

}  // namespace headroom::detail
