// EVAL and its relatives, and SCRIPT.
#include <array>

#include "server/src/commands/commands.hpp"
#include "server/src/common/words.hpp"
#include "server/src/script/run.hpp"

namespace headroom::detail {
namespace {

/// Runs one of a script's commands, in the script's transaction.
void call_from_script(const Call& eval, Arguments arguments, Reply& reply, bool only_reads) {
  const Command* command = find_command(arguments[0]);
  if (command == nullptr) throw Refusal("ERR Unknown Redis command called from script");
  if (!command->takes(arguments.size())) throw Refusal("ERR Wrong number of args calling Redis command from script");
  const bool is_on_keys = command->keys != Command::Keys::none && command->keys != Command::Keys::counted;
  if (!is_on_keys && !command->is(Command::in_scripts))
    throw Refusal("ERR This Redis command is not allowed from script");
  if (only_reads && command->is(Command::writes))
    throw Refusal("ERR Write commands are not allowed from read-only scripts.");
  if (command->is(Command::slow) && eval.state.lane() == Lane::clients) throw NeedsLane(Lane::workers);

  // Lua may collect its strings before the transaction ends.
  std::vector<std::string_view> kept(arguments.begin(), arguments.end());
  for (std::size_t i = 1; is_on_keys && i < kept.size(); ++i) kept[i] = eval.data().keep_argument(kept[i]);
  const Call call{eval.state, kept, reply, eval.transaction, true};
  track_reads(*command, call);
  command->run(call);
}

Arguments keys_of_script(const Call& call) {
  const std::int64_t count = integer_in(call[2]);
  if (count < 0) throw Refusal("ERR Number of keys can't be negative");
  if (std::cmp_greater(count, call.size() - 3))
    throw Refusal("ERR Number of keys can't be greater than number of args");
  return call.arguments.subspan(3, static_cast<std::size_t>(count));
}

template <bool BySha1, bool OnlyReads>
void eval(const Call& call) {
  ScriptCache& cache = call.state.shared().scripts;
  const Arguments keys = keys_of_script(call);
  const std::shared_ptr<const Script> script = BySha1 ? cache.find(call[1]) : std::make_shared<const Script>(call[1]);
  if (!script) throw Refusal("NOSCRIPT No matching script. Please use EVAL.");
  if (OnlyReads && script->code_start != 0 && !script->only_reads)
    throw Refusal("ERR Can not execute a script with write flag using *_ro command.");

  const auto run_command = [&](Arguments command, Reply& reply) {
    call_from_script(call, command, reply, OnlyReads || script->only_reads);
  };
  const auto log = [&](LogLevel level, std::string_view line) {
    call.state.member().script_log.write(call.state.client().addresses().remote, line, level);
  };
  const ScriptHost host{keys, call.arguments.subspan(3 + keys.size()), run_command, log,
                        call.state.member().options.max_request_size};
  run_script(*script, host, call.state.script_budget(), call.reply);
  if (!BySha1) cache.add(script, ScriptCache::Stay::while_there_is_room);
}

void script_load(const Call& call) {
  const auto script = std::make_shared<const Script>(call[2]);
  check_script(*script, call.state.script_budget());
  if (!call.state.shared().scripts.add(script, ScriptCache::Stay::until_flushed)) {
    throw Refusal("ERR the scripts that were loaded fill the script cache of " + format_bytes(ScriptCache::max_bytes) +
                  "; use SCRIPT FLUSH");
  }
  call.reply.string(script->sha1);
}

void script_command(const Call& call) {
  Shared& shared = call.state.shared();
  if (is_word(call[1], "load") && call.size() == 3) {
    script_load(call);
  } else if (is_word(call[1], "exists") && call.size() >= 3) {
    call.reply.array(call.size() - 2);
    for (const std::string_view sha1 : call.arguments.subspan(2)) call.reply.integer(shared.scripts.find(sha1) ? 1 : 0);
  } else if (is_word(call[1], "flush")) {
    if (call.size() > 3 || (call.size() == 3 && !is_word(call[2], "sync") && !is_word(call[2], "async")))
      throw Refusal("ERR SCRIPT FLUSH only support SYNC|ASYNC option");
    // A transaction may run several times, and would then miss scripts that it had found.
    if (call.is_nested) throw Refusal("ERR SCRIPT FLUSH cannot be part of a transaction; send it before or after");
    shared.scripts.flush();
    call.reply.ok();
  } else if (is_word(call[1], "kill") && call.size() == 2) {
    if (shared.long_scripts.running == 0) throw Refusal("NOTBUSY No scripts in execution right now.");
    ++shared.long_scripts.kills;
    call.reply.ok();
  } else {
    refuse_subcommand(call, "LOAD, EXISTS, FLUSH and KILL");
  }
}

}  // namespace

std::span<const Command> script_commands() noexcept {
  using enum Command::Trait;
  using enum Command::Keys;
  static constexpr std::array commands{
      Command{"eval", -3, eval<false, false>, writes, counted},
      Command{"evalsha", -3, eval<true, false>, writes, counted},
      Command{"eval_ro", -3, eval<false, true>, reads, counted},
      Command{"evalsha_ro", -3, eval<true, true>, reads, counted},
      Command{"script", -2, script_command, repeatable},
  };
  return commands;
}

}  // namespace headroom::detail
