// One run of a script, and the table `redis` through which it reaches the server.
#include "server/src/script/run.hpp"

#include <forward_list>
#include <vector>

#include "server/src/common/member.hpp"
#include "server/src/script/conversions.hpp"

namespace headroom::detail {
namespace {

/// What the functions of `redis` share. Each has it as its upvalue.
struct Run {
  explicit Run(const ScriptHost& given) : host(given), reply(output, given.max_reply_size) {}
  static Run& of(lua_State* lua) noexcept { return *static_cast<Run*>(lua_touserdata(lua, lua_upvalueindex(1))); }

  const ScriptHost& host;
  // A command's reply goes to the script and not to the client, so it never waits for the clients' memory.
  ClientMemory memory{SIZE_MAX};
  ClientMemory::Account account{memory, nullptr};
  Buffer output{account, 2_KiB};
  Reply reply;
  std::string place_of_error;
};

int raise(lua_State* lua, std::string_view error) {
  push_tagged(lua, "err", error);
  return lua_error(lua);
}

/// Leaves the command's reply in `run.output`.
void run_command(lua_State* lua, Run& run) {
  run.output.consume(run.output.size());
  run.output.shrink();
  run.reply.begin();
  try {
    std::forward_list<std::string> numbers;
    std::vector<std::string_view> command;
    for (int i = 1; i <= lua_gettop(lua); ++i) {
      if (lua_isstring(lua, i) == 0) throw Refusal("ERR Lua redis lib command arguments must be strings or integers");
      command.push_back(lua_type(lua, i) == LUA_TNUMBER
                            ? std::string_view(numbers.emplace_front(text_of_number(lua_tonumber(lua, i))))
                            : text_argument(lua, i));
    }
    if (command.empty()) throw Refusal("ERR Please specify at least one argument for this redis lib call");
    run.host.call(command, run.reply);
  } catch (const Abort&) {
    throw;
  } catch (const Refusal& refusal) {
    run.reply.rewind();
    run.reply.error(refusal.what());
  }
}

template <bool Raises>
int redis_call(lua_State* lua) {
  Run& run = Run::of(lua);
  run_command(lua, run);
  std::string_view resp = run.output.view();
  const bool is_error = resp.starts_with('-');
  push_reply(lua, resp);
  return Raises && is_error ? lua_error(lua) : 1;
}

bool has_one_string(lua_State* lua) noexcept { return lua_gettop(lua) == 1 && lua_type(lua, 1) == LUA_TSTRING; }
constexpr std::string_view wrong_arguments = "ERR wrong number or type of arguments";

int redis_status_reply(lua_State* lua) {
  has_one_string(lua) ? push_tagged(lua, "ok", text_argument(lua, 1)) : push_tagged(lua, "err", wrong_arguments);
  return 1;
}

// An error's first word is its kind, so a single word gets one.
int redis_error_reply(lua_State* lua) {
  std::string_view text = has_one_string(lua) ? text_argument(lua, 1) : wrong_arguments;
  if (text.starts_with('-')) text.remove_prefix(1);
  push_tagged(lua, "err", (text.find(' ') == std::string_view::npos ? "ERR " : "") + std::string(text));
  return 1;
}

int redis_sha1hex(lua_State* lua) {
  if (lua_gettop(lua) != 1) return raise(lua, "ERR wrong number of arguments");
  const std::string_view bytes = lua_isstring(lua, 1) != 0 ? text_argument(lua, 1) : "";
  push_text(lua, sha1_of(bytes));
  return 1;
}

int redis_log(lua_State* lua) {
  constexpr std::array levels{LogLevel::debug, LogLevel::debug, LogLevel::info, LogLevel::warning};
  constexpr std::size_t longest_line = 1024;
  if (lua_gettop(lua) < 2) return raise(lua, "ERR redis.log() requires two arguments or more.");
  if (lua_isnumber(lua, 1) == 0) return raise(lua, "ERR First argument must be a number (log level).");
  const auto level = static_cast<std::size_t>(lua_tointeger(lua, 1));
  if (level >= levels.size()) return raise(lua, "ERR Invalid debug level.");
  std::string line = "redis.log:";
  for (int i = 2; i <= lua_gettop(lua) && line.size() < longest_line; ++i) {
    if (lua_isstring(lua, i) != 0) line.append(" ").append(text_argument(lua, i).substr(0, longest_line));
  }
  std::ranges::replace_if(line, [](char c) { return c < ' ' || c > '~'; }, '?');
  Run::of(lua).host.log(levels.at(level), line);
  return 0;
}

int redis_setresp(lua_State* lua) {
  if (lua_gettop(lua) != 1) return raise(lua, "ERR redis.setresp() requires one argument.");
  const lua_Integer protocol = lua_tointeger(lua, 1);
  if (protocol != 2 && protocol != 3) return raise(lua, "ERR RESP version must be 2 or 3.");
  Run::of(lua).reply.set_protocol(static_cast<int>(protocol));
  return 0;
}

template <bool Answer>
int always(lua_State* lua) {
  lua_pushboolean(lua, Answer ? 1 : 0);
  return 1;
}

/// The message handler: it runs while the stack still shows where the error was raised.
int note_place_of_error(lua_State* lua) {
  lua_Debug frame{};
  for (int level = 1; level <= 8 && lua_getstack(lua, level, &frame) != 0; ++level) {
    lua_getinfo(lua, "Sl", &frame);
    Run::of(lua).place_of_error = std::string(frame.source) + ":" + std::to_string(frame.currentline);
    if (frame.currentline >= 0) break;
  }
  return 1;
}

void push_function(lua_State* lua, Run& run, lua_CFunction function) {
  lua_pushlightuserdata(lua, &run);
  lua_pushcclosure(lua, function, 1);
}

void add_redis_table(lua_State* lua, Run& run) {
  lua_createtable(lua, 0, 24);
  // There is no replication, no debugger and only one user, so the last five have nothing to do.
  for (const auto& [name, function] : {luaL_Reg{"call", redis_call<true>},
                                       {"pcall", redis_call<false>},
                                       {"status_reply", redis_status_reply},
                                       {"error_reply", redis_error_reply},
                                       {"sha1hex", redis_sha1hex},
                                       {"log", redis_log},
                                       {"setresp", redis_setresp},
                                       {"replicate_commands", always<true>},
                                       {"set_repl", [](lua_State*) { return 0; }},
                                       {"breakpoint", always<false>},
                                       {"debug", [](lua_State*) { return 0; }},
                                       {"acl_check_cmd", always<true>}}) {
    push_function(lua, run, function);
    lua_setfield(lua, -2, name);
  }
  for (const auto& [name, number] : {std::pair{"LOG_DEBUG", 0},
                                     {"LOG_VERBOSE", 1},
                                     {"LOG_NOTICE", 2},
                                     {"LOG_WARNING", 3},
                                     {"REPL_NONE", 0},
                                     {"REPL_AOF", 1},
                                     {"REPL_REPLICA", 2},
                                     {"REPL_SLAVE", 2},
                                     {"REPL_ALL", 3},
                                     {"REDIS_VERSION_NUM", redis_version_number}}) {
    lua_pushinteger(lua, number);
    lua_setfield(lua, -2, name);
  }
  lua_pushstring(lua, redis_version);
  lua_setfield(lua, -2, "REDIS_VERSION");
  lua_setglobal(lua, "redis");
}

void add_list(lua_State* lua, const char* name, Arguments words) {
  lua_createtable(lua, static_cast<int>(words.size()), 0);
  for (int index = 0; const std::string_view word : words) {
    push_text(lua, word);
    lua_rawseti(lua, -2, ++index);
  }
  lua_setglobal(lua, name);
}

void compile_script(lua_State* lua, const Script& script) {
  if (Sandbox::compile(lua, script.code(), "@user_script")) return;
  throw Refusal("ERR Error compiling script (new function): " + std::string(text_argument(lua, -1)));
}

/// Of the error on top of the stack.
std::string error_text(lua_State* lua) {
  const bool is_table = lua_istable(lua, -1);
  if (is_table) {
    lua_pushliteral(lua, "err");
    lua_rawget(lua, -2);
  }
  if (lua_isstring(lua, -1) == 0) return is_table ? "ERR unknown error" : "ERR " + std::string(luaL_typename(lua, -1));
  return (is_table ? "" : "ERR ") + std::string(text_argument(lua, -1).substr(0, 800));
}

}  // namespace

void check_script(const Script& script, const ScriptBudget& budget) { compile_script(Sandbox(budget).lua(), script); }

void run_script(const Script& script, const ScriptHost& host, const ScriptBudget& budget, Reply& reply) {
  Run run(host);
  Sandbox sandbox(budget);
  lua_State* const lua = sandbox.lua();
  add_redis_table(lua, run);
  add_list(lua, "KEYS", host.keys);
  add_list(lua, "ARGV", host.arguments);
  sandbox.seal_globals();
  push_function(lua, run, note_place_of_error);
  compile_script(lua, script);
  if (lua_pcall(lua, 0, 1, -2) == 0) {
    reply_with_value(lua, run.reply.protocol(), reply);
  } else {
    reply.error(error_text(lua) + " script: " + script.sha1 + ", on " + run.place_of_error + ".");
  }
}

}  // namespace headroom::detail
