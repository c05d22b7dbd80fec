// The table of commands. Each group of them has a file of its own, which adds its rows.
#pragma once

#include <array>
#include <climits>
#include <cstddef>
#include <cstdint>
#include <span>
#include <string_view>

#include "server/src/client/client_state.hpp"

namespace headroom::detail {

/// What a command gets. It gives up by throwing a Refusal.
struct Call {
  ClientState& state;
  Arguments arguments;  // The first is the command's name.
  Reply& reply;
  // For a command on keys, which may run several times and must change nothing else.
  Transaction* transaction = nullptr;
  bool is_nested = false;  // In EXEC or a script.

  std::string_view operator[](std::size_t index) const noexcept { return arguments[index]; }
  std::size_t size() const noexcept { return arguments.size(); }
  Transaction& data() const noexcept { return *transaction; }
};

struct Command {
  enum Trait : std::uint8_t {
    reads = 1,  // Tracking remembers its keys.
    writes = 2,
    slow = 4,          // It runs on a worker thread, so that other clients go on.
    repeatable = 8,    // It has no keys and no effect, and so may be part of a transaction.
    unqueued = 16,     // It runs at once, even after MULTI.
    open_to_all = 32,  // It needs no password.
    while_subscribed = 64,
    in_scripts = 128,  // A script may run it, though it has no keys.
  };
  /// Which arguments are keys. A script's are `counted` by an argument, and it may use others too.
  enum class Keys : std::uint8_t { none, first, second, two, all, pairs, counted };
  /// Counted from the command's name. -1 is the last argument.
  struct KeyPlaces {
    int first;
    int last;
    int step;
  };

  std::string_view name;
  int arity;  // Counts the name. A negative one is the least, as in Redis.
  void (*run)(const Call&);
  unsigned traits = 0;
  Keys keys = Keys::none;
  /// A faster handler that needs no transaction. It returns false, having done nothing, if it does not apply.
  bool (*shortcut)(const Call&, const InternalRegion&) = nullptr;

  bool is(Trait trait) const noexcept { return (traits & trait) != 0; }
  KeyPlaces key_places() const noexcept {
    constexpr std::array<KeyPlaces, 7> places{
        {{0, 0, 0}, {1, 1, 1}, {2, 2, 1}, {1, 2, 1}, {1, -1, 1}, {1, -1, 2}, {0, 0, 0}}};
    return places.at(static_cast<std::size_t>(keys));
  }
  /// Roughly, as a measure of its work.
  std::size_t keys_in(Arguments arguments) const noexcept {
    if (keys == Keys::pairs) return arguments.size() / 2;
    return keys == Keys::all || keys == Keys::counted ? arguments.size() - 1 : 1;
  }
  bool takes(std::size_t arguments) const noexcept {
    const auto count = static_cast<std::size_t>(arity < 0 ? -arity : arity);
    return arity < 0 ? arguments >= count : arguments == count;
  }
};

void for_each_key(const Command& command, Arguments arguments, auto visit) {
  const auto [first, last, step] = command.key_places();
  const int end = std::min(last < 0 ? INT_MAX : last + 1, static_cast<int>(arguments.size()));
  for (int i = first; step != 0 && i < end; i += step) visit(arguments[static_cast<std::size_t>(i)]);
}

std::span<const Command> string_commands() noexcept;
std::span<const Command> key_commands() noexcept;
std::span<const Command> keyspace_commands() noexcept;
std::span<const Command> script_commands() noexcept;
std::span<const Command> transaction_commands() noexcept;
std::span<const Command> connection_commands() noexcept;
std::span<const Command> server_commands() noexcept;

/// Null if there is none of that name, in any case.
const Command* find_command(std::string_view name);
/// As far as it is known before the command runs.
Lane lane_for(const Command& command, Arguments arguments, ClientState& state);
/// Checks the request, and then queues it after MULTI or runs it. `command` is null for an unknown name.
void execute(const Command* command, Call call);
void track_reads(const Command& command, const Call& call);

void list_commands(const Call& call);
void client_command(const Call& call);
void client_tracking(const Call& call);
void client_caching(const Call& call);
void client_tracking_info(const Call& call);
void info_command(const Call& call);
/// From now on INFO counts from 0.
void reset_info_counts(Shared& shared);

void name_client(Client& client, std::string_view name);

// Refusals, in the words that Redis clients know.
[[noreturn]] void refuse_syntax();
[[noreturn]] void refuse_arity(std::string_view name);
[[noreturn]] void refuse_unknown(Arguments arguments);
[[noreturn]] void refuse_subcommand(const Call& call, std::string_view known);
std::int64_t integer_in(std::string_view argument);

}  // namespace headroom::detail
