// Takes the place of run.cpp where Lua is missing.
#include "server/src/script/run.hpp"

namespace headroom::detail {

void check_script(const Script& /*script*/, const ScriptBudget& /*budget*/) {
  throw Refusal("ERR this build of Headroom runs no scripts; install Lua 5.1's headers, and build it again");
}

void run_script(const Script& script, const ScriptHost& /*host*/, const ScriptBudget& budget, Reply& /*reply*/) {
  check_script(script, budget);
}

}  // namespace headroom::detail
