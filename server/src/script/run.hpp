// Runs a script as Redis would. Nothing outside this folder needs Lua.
#pragma once

#include <headroom/function_ref.hpp>
#include <headroom/log.hpp>

#include "server/src/resp/reply.hpp"
#include "server/src/resp/request_parser.hpp"
#include "server/src/script/budget.hpp"
#include "server/src/script/script_cache.hpp"

namespace headroom::detail {

/// All that a script can reach.
struct ScriptHost {
  Arguments keys;
  Arguments arguments;
  /// Runs a command. Its arguments last only for the call. A Refusal, other than an Abort, goes to the script.
  FunctionRef<void(Arguments command, Reply& reply)> call;
  FunctionRef<void(LogLevel level, std::string_view line)> log;
  std::size_t max_reply_size;
};

// Both throw a Refusal if the script does not compile, and whatever the budget throws.
void check_script(const Script& script, const ScriptBudget& budget);
/// An error of the script's own is its reply, and what it has written before then stands.
void run_script(const Script& script, const ScriptHost& host, const ScriptBudget& budget, Reply& reply);

}  // namespace headroom::detail
