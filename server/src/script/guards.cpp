// Takes out of Lua's libraries what reaches beyond the state, and guards the functions that could run for long or
// overflow without passing a hook or allocating.
#include <cmath>

#include "server/src/script/sandbox.hpp"

namespace headroom::detail {
namespace {

// No table that fits in a script's memory has more elements, but one with gaps can claim to.
constexpr double longest_table = ScriptBudget::max_memory / 8.0;

/// The function that a guard stands for is its upvalue, and works on the same stack.
int call_guarded(lua_State* lua) { return lua_tocfunction(lua, lua_upvalueindex(1))(lua); }

void check_place(lua_State* lua, int argument) {
  const bool is_near = lua_isnumber(lua, argument) == 0 || std::abs(lua_tonumber(lua, argument)) <= longest_table;
  if (!is_near) luaL_argerror(lua, argument, "position out of bounds");
}

void check_length(lua_State* lua) {
  luaL_checktype(lua, 1, LUA_TTABLE);
  if (static_cast<double>(lua_objlen(lua, 1)) > longest_table) luaL_argerror(lua, 1, "the table is too long");
}

int guard_unpack(lua_State* lua) {
  check_length(lua);
  check_place(lua, 2);
  check_place(lua, 3);
  return call_guarded(lua);
}

int guard_insert(lua_State* lua) {
  check_length(lua);
  if (lua_gettop(lua) == 3) check_place(lua, 2);
  return call_guarded(lua);
}

int guard_remove(lua_State* lua) {
  check_length(lua);
  return call_guarded(lua);
}

int is_less(lua_State* lua) {
  lua_pushboolean(lua, lua_lessthan(lua, 1, 2));
  return 1;
}

// With a function to compare by, each comparison passes the hook.
int guard_sort(lua_State* lua) {
  check_length(lua);
  if (lua_isnoneornil(lua, 2)) {
    lua_settop(lua, 1);
    lua_pushcfunction(lua, is_less);
  }
  return call_guarded(lua);
}

int guard_repeat(lua_State* lua) {
  if (!text_argument(lua, 1).empty()) return call_guarded(lua);
  luaL_checknumber(lua, 2);
  lua_settop(lua, 1);
  return 1;
}

// As in Redis, an error from a command is caught as its text.
int guard_protected_call(lua_State* lua) {
  const int results = call_guarded(lua);
  if (lua_toboolean(lua, 1) != 0 || !lua_istable(lua, 2)) return results;
  lua_pushliteral(lua, "err");
  lua_rawget(lua, 2);
  lua_isstring(lua, -1) != 0 ? lua_replace(lua, 2) : lua_pop(lua, 1);
  return results;
}

int load_text(lua_State* lua) {
  if (Sandbox::compile(lua, text_argument(lua, 1), "@loadstring")) return 1;
  lua_pushnil(lua);
  lua_insert(lua, -2);
  return 2;
}

// Lua's own use the C library's generator, which is the host's too.
int next_random(lua_State* lua) {
  const double fraction = std::ldexp(static_cast<double>(Sandbox::of(lua).random()() >> 11U), -53);
  const int count = lua_gettop(lua);
  if (count > 2) return luaL_error(lua, "wrong number of arguments");
  const double least = count == 2 ? std::trunc(luaL_checknumber(lua, 1)) : 1;
  const double most = count != 0 ? std::trunc(luaL_checknumber(lua, count)) : 1;
  if (least > most) return luaL_argerror(lua, count, "interval is empty");
  lua_pushnumber(lua, count != 0 ? least + std::floor(fraction * (most - least + 1)) : fraction);
  return 1;
}

int seed_random(lua_State* lua) {
  Sandbox::of(lua).random() = Random(static_cast<std::uint64_t>(luaL_checkinteger(lua, 1)));
  return 0;
}

struct Replacement {
  const char* library;
  const char* name;
  lua_CFunction function;  // Null removes it.
};

}  // namespace

void guard_libraries(lua_State* lua) {
  // `newproxy` could make an object with a finalizer, which runs without hooks.
  for (const auto& [library, name, function] : {Replacement{"_G", "dofile", nullptr},
                                                {"_G", "loadfile", nullptr},
                                                {"_G", "load", nullptr},
                                                {"_G", "print", nullptr},
                                                {"_G", "newproxy", nullptr},
                                                {"string", "dump", nullptr},
                                                {"_G", "loadstring", load_text},
                                                {"_G", "pcall", guard_protected_call},
                                                {"_G", "unpack", guard_unpack},
                                                {"table", "insert", guard_insert},
                                                {"table", "remove", guard_remove},
                                                {"table", "sort", guard_sort},
                                                {"string", "rep", guard_repeat},
                                                {"math", "random", next_random},
                                                {"math", "randomseed", seed_random}}) {
    lua_getglobal(lua, library);
    if (function == nullptr) {
      lua_pushnil(lua);
    } else {
      lua_getfield(lua, -1, name);
      lua_pushcclosure(lua, function, 1);
    }
    lua_setfield(lua, -2, name);
    lua_pop(lua, 1);
  }
}

}  // namespace headroom::detail
