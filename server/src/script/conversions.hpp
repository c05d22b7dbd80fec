// Redis's conversions between replies and Lua's values. Nothing here raises a Lua error.
#pragma once

#include <string>

#include "server/src/resp/reply.hpp"
#include "server/src/script/sandbox.hpp"

namespace headroom::detail {

/// The shortest text that reads back as the same number, as Redis 7.4 passes one to a command.
std::string text_of_number(double number);
/// Pushes a table such as {err = text}.
void push_tagged(lua_State* lua, const char* tag, std::string_view text);
/// Pushes the first reply in `resp`, which this server wrote, and takes it off.
void push_reply(lua_State* lua, std::string_view& resp);
/// Replies with the value on top of the stack, and pops it. `script_protocol` is what `redis.setresp` has chosen.
void reply_with_value(lua_State* lua, int script_protocol, Reply& reply);

}  // namespace headroom::detail
