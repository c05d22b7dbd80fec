// The table of commands. Each group of them has a file of its own, which adds its rows.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <string_view>

#include "server/src/client/client_state.hpp"

namespace headroom::detail {

/// The release whose commands these are. Clients choose what to send by it.
inline constexpr const char* redis_version = "7.0.0";

/// What a command gets. It gives up by throwing a Refusal.
struct Call {
  ClientState& state;
  Arguments arguments;  // The first is the command's name.
  Reply& reply;
  // For a command on keys, which may run several times and must change nothing else.
  Transaction* transaction = nullptr;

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
  };
  /// Which arguments are keys.
  enum class Keys : std::uint8_t { none, first, all, pairs };

  std::string_view name;
  int arity;  // Counts the name. A negative one is the least, as in Redis.
  void (*run)(const Call&);
  unsigned traits = 0;
  Keys keys = Keys::none;
  /// A faster handler that needs no transaction. It returns false, having done nothing, if it does not apply.
  bool (*shortcut)(const Call&, const InternalRegion&) = nullptr;

  bool is(Trait trait) const noexcept { return (traits & trait) != 0; }
  bool takes(std::size_t arguments) const noexcept {
    const auto count = static_cast<std::size_t>(arity < 0 ? -arity : arity);
    return arity < 0 ? arguments >= count : arguments == count;
  }
};

void for_each_key(const Command& command, Arguments arguments, auto visit) {
  if (command.keys == Command::Keys::none) return;
  const std::size_t end = command.keys == Command::Keys::first ? 2 : arguments.size();
  for (std::size_t i = 1; i < end; i += command.keys == Command::Keys::pairs ? 2 : 1) visit(arguments[i]);
}

std::span<const Command> string_commands() noexcept;
std::span<const Command> key_commands() noexcept;
std::span<const Command> transaction_commands() noexcept;
std::span<const Command> connection_commands() noexcept;
std::span<const Command> server_commands() noexcept;

/// Null if there is none of that name, in any case.
const Command* find_command(std::string_view name);
/// Whether the command must run on a worker thread.
bool may_block(const Command& command, ClientState& state);
/// Checks the request, and then queues it after MULTI or runs it. `command` is null for an unknown name.
void execute(const Command* command, Call call);
void track_reads(const Command& command, const Call& call);

void list_commands(const Call& call);
void client_command(const Call& call);
void info_command(const Call& call);

void name_client(Client& client, std::string_view name);
/// What Redis calls maxmemory: the arena, or without one the heap.
std::size_t max_memory_of(const Cache& cache) noexcept;

// Refusals, in the words that Redis clients know.
[[noreturn]] void refuse_syntax();
[[noreturn]] void refuse_arity(std::string_view name);
[[noreturn]] void refuse_unknown(Arguments arguments);
[[noreturn]] void refuse_subcommand(const Call& call, std::string_view known);
std::int64_t integer_in(std::string_view argument);

}  // namespace headroom::detail
