// What happens to each request before and around its handler.
#include "server/src/commands/commands.hpp"

namespace headroom::detail {
namespace {

void check_allowed(const Command* command, const Call& call) {
  ClientState& state = call.state;
  const Arguments arguments = call.arguments;
  if (command == nullptr) refuse_unknown(arguments);
  if (!command->takes(arguments.size())) refuse_arity(command->name);
  if (!state.is_authenticated() && !command->is(Command::open_to_all)) throw Refusal("NOAUTH Authentication required.");
  if (state.client().is_subscribed && call.reply.protocol() == 2 && !command->is(Command::while_subscribed)) {
    throw Refusal("ERR Can't execute '" + std::string(command->name) +
                  "': only (P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / QUIT / RESET are allowed in this context");
  }
  if (state.multi().is_open() && command->keys == Command::Keys::none && !command->is(Command::unqueued) &&
      !command->is(Command::repeatable)) {
    throw Refusal("ERR '" + std::string(command->name) + "' cannot be part of a transaction; send it before or after");
  }
}

Lane lane_for_size(std::size_t keys) noexcept {
  if (keys > 8 * Transaction::many_keys) return Lane::bulk;
  return keys > Transaction::many_keys ? Lane::workers : Lane::clients;
}

bool may_block(const Command& command, ClientState& state) {
  if (command.is(Command::slow) || (command.is(Command::unqueued) && state.multi().is_slow())) return true;
  if (!command.is(Command::reads) && !command.is(Command::writes)) return false;
  try {
    return state.region().is_backed() || (command.is(Command::writes) && state.member().cache.writers_may_pause());
  } catch (const Refusal&) {
    return true;  // By the time that it runs, there may be a region that blocks.
  }
}

}  // namespace

Lane lane_for(const Command& command, Arguments arguments, ClientState& state) {
  if (!state.is_authenticated() || (state.multi().is_open() && !command.is(Command::unqueued))) return Lane::clients;
  const std::size_t keys = command.keys_in(arguments) + (command.is(Command::unqueued) ? state.multi().keys() : 0);
  return std::max(lane_for_size(keys), may_block(command, state) ? Lane::workers : Lane::clients);
}

void execute(const Command* command, Call call) {
  ClientState& state = call.state;
  try {
    check_allowed(command, call);
    if (state.multi().is_open() && !command->is(Command::unqueued)) {
      state.multi().enqueue(call.arguments, command->keys_in(call.arguments), command->is(Command::slow));
      call.reply.status("QUEUED");
      return;
    }
  } catch (const Refusal&) {
    state.multi().spoil();
    throw;
  }

  if (command->keys == Command::Keys::none) {
    command->run(call);
    return;
  }
  const InternalRegion& selected = state.region();
  track_reads(*command, call);
  const bool needs_transaction = command->is(Command::writes) && state.writes_need_transaction();
  if (command->shortcut != nullptr && !needs_transaction && command->shortcut(call, selected)) return;
  state.transact(call.reply, [&](Transaction& transaction) {
    call.transaction = &transaction;
    command->run(call);
    return true;
  });
}

void track_reads(const Command& command, const Call& call) {
  if (!command.is(Command::reads) || !call.state.tracks_reads()) return;
  for_each_key(command, call.arguments,
               [&](std::string_view key) { call.state.shared().tracking.remember(call.state.client().id(), key); });
}

}  // namespace headroom::detail
