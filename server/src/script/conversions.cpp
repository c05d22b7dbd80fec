#include "server/src/script/conversions.hpp"

#include <algorithm>
#include <cmath>
#include <string>

#include "server/src/common/words.hpp"

namespace headroom::detail {
namespace {

constexpr int max_reply_depth = 100;

/// Wraps the value on top of the stack in a table, under this tag.
void tag_top(lua_State* lua, const char* tag) {
  lua_createtable(lua, 0, 1);
  lua_insert(lua, -2);
  lua_setfield(lua, -2, tag);
}

/// Pushes the field of the table on top, if it has that type.
bool push_field(lua_State* lua, const char* name, int type) {
  lua_pushstring(lua, name);
  lua_rawget(lua, -2);
  if (lua_type(lua, -1) == type) return true;
  lua_pop(lua, 1);
  return false;
}

std::string as_one_line(std::string_view text) {
  std::string line(text.substr(0, text.find('\0')));
  std::ranges::replace_if(line, [](char c) { return c == '\r' || c == '\n'; }, ' ');
  return line;
}

// NOLINTBEGIN(misc-no-recursion): `max_reply_depth` bounds it.
class ValueWriter {
 public:
  ValueWriter(lua_State* lua, int script_protocol, Reply& reply) noexcept
      : lua_(lua), script_protocol_(script_protocol), reply_(reply) {}

  void write(int depth) {
    if (depth > max_reply_depth || lua_checkstack(lua_, 8) == 0)
      throw Abort("ERR the script's reply is nested more than 100 deep, and it wrote nothing");
    Sandbox::of(lua_).budget().check_time();
    const int top = lua_gettop(lua_);
    switch (lua_type(lua_, top)) {
      case LUA_TSTRING: reply_.string(text_argument(lua_, top)); break;
      case LUA_TNUMBER: write_integer(lua_tonumber(lua_, top)); break;
      case LUA_TBOOLEAN: write_boolean(lua_toboolean(lua_, top) != 0); break;
      case LUA_TTABLE: write_table(depth); break;
      default: reply_.null();
    }
    lua_settop(lua_, top - 1);
  }

 private:
  bool is_resp3() const noexcept { return reply_.protocol() == 3; }
  /// A line of this type in RESP3, and otherwise a string.
  void write_line(char type, const std::string& line) {
    is_resp3() ? reply_.raw(type + line + "\r\n") : reply_.string(line);
  }

  void write_integer(double number) {
    reply_.integer(std::abs(number) < 0x1p63 ? static_cast<std::int64_t>(number) : INT64_MIN);
  }

  void write_boolean(bool value) {
    if (script_protocol_ == 3 && is_resp3()) {
      reply_.raw(value ? "#t\r\n" : "#f\r\n");
    } else {
      value || script_protocol_ == 3 ? reply_.integer(value ? 1 : 0) : reply_.null();
    }
  }

  void write_table(int depth) {
    const int table = lua_gettop(lua_);
    if (push_field(lua_, "err", LUA_TSTRING)) {
      reply_.error(text_argument(lua_, -1));
    } else if (push_field(lua_, "ok", LUA_TSTRING)) {
      reply_.status(as_one_line(text_argument(lua_, -1)));
    } else if (push_field(lua_, "double", LUA_TNUMBER)) {
      write_line(',', text_of_number(lua_tonumber(lua_, -1)));
    } else if (push_field(lua_, "big_number", LUA_TSTRING)) {
      write_line('(', as_one_line(text_argument(lua_, -1)));
    } else if (push_field(lua_, "verbatim_string", LUA_TTABLE) && write_verbatim()) {
      return;
    } else if (lua_settop(lua_, table); push_field(lua_, "map", LUA_TTABLE)) {
      write_pairs(depth, true);
    } else if (push_field(lua_, "set", LUA_TTABLE)) {
      write_pairs(depth, false);
    } else {
      write_array(depth);
    }
  }

  bool write_verbatim() {
    const int fields = lua_gettop(lua_);
    if (!push_field(lua_, "format", LUA_TSTRING)) return false;
    const std::string format = (as_one_line(text_argument(lua_, -1).substr(0, 3)) + "   ").substr(0, 3);
    lua_settop(lua_, fields);
    if (!push_field(lua_, "string", LUA_TSTRING)) return false;
    const std::string_view text = text_argument(lua_, -1);
    is_resp3() ? reply_.string(format + ":" + std::string(text), '=') : reply_.string(text);
    return true;
  }

  void write_pairs(int depth, bool has_values) {
    std::size_t count = 0;
    for (lua_pushnil(lua_); lua_next(lua_, -2) != 0; lua_pop(lua_, 1)) ++count;
    has_values ? reply_.map(count) : reply_.set(count);
    for (lua_pushnil(lua_); lua_next(lua_, -2) != 0;) {
      lua_pushvalue(lua_, -2);
      write(depth + 1);
      has_values ? write(depth + 1) : lua_pop(lua_, 1);
    }
  }

  // It ends at the first nil.
  void write_array(int depth) {
    int count = 0;
    for (lua_rawgeti(lua_, -1, 1); !lua_isnil(lua_, -1); lua_rawgeti(lua_, -1, ++count + 1)) lua_pop(lua_, 1);
    lua_pop(lua_, 1);
    reply_.array(static_cast<std::size_t>(count));
    for (int index = 1; index <= count; ++index) {
      lua_rawgeti(lua_, -1, index);
      write(depth + 1);
    }
  }

  lua_State* const lua_;
  const int script_protocol_;
  Reply& reply_;
};

}  // namespace

std::string text_of_number(double number) {
  std::array<char, 32> digits{};
  // A whole number must have no exponent, or commands would not take it as a count.
  if (std::trunc(number) == number && std::abs(number) < 0x1p62)
    return std::to_string(static_cast<std::int64_t>(number));
  return {digits.data(), std::to_chars(digits.begin(), digits.end(), number).ptr};
}

void push_tagged(lua_State* lua, const char* tag, std::string_view text) {
  push_text(lua, text);
  tag_top(lua, tag);
}

// Commands that a script may call reply with no maps or sets, and with arrays at most two deep.
void push_reply(lua_State* lua, std::string_view& resp) {
  const char type = resp[0];
  const std::string_view line = resp.substr(1, resp.find('\r') - 1);
  resp.remove_prefix(line.size() + 3);
  const std::int64_t number = to_integer(line).value_or(0);
  if (type == '+' || type == '-') {
    push_tagged(lua, type == '+' ? "ok" : "err", line);
  } else if (type == ':') {
    lua_pushnumber(lua, static_cast<double>(number));
  } else if (type == '_') {
    lua_pushnil(lua);
  } else if (number < 0) {
    lua_pushboolean(lua, 0);
  } else if (type == '*') {
    lua_createtable(lua, static_cast<int>(number), 0);
    for (int index = 1; index <= number; ++index) {
      push_reply(lua, resp);
      lua_rawseti(lua, -2, index);
    }
  } else {
    const std::string_view text = resp.substr(0, static_cast<std::size_t>(number));
    resp.remove_prefix(text.size() + 2);
    push_text(lua, text.substr(type == '=' ? 4 : 0));
    if (type != '=') return;
    tag_top(lua, "string");
    push_text(lua, text.substr(0, 3));
    lua_setfield(lua, -2, "format");
    tag_top(lua, "verbatim_string");
  }
}
// NOLINTEND(misc-no-recursion)

void reply_with_value(lua_State* lua, int script_protocol, Reply& reply) {
  ValueWriter(lua, script_protocol, reply).write(0);
}

}  // namespace headroom::detail
