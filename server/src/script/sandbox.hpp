// A Lua state for one run of one script, so that none can leave anything for another. One thread uses it.
//
// There are two ways out of Lua's code. An error that a script may catch is a longjmp, so a function that raises one
// must have no object with a destructor. A limit is a C++ exception, which no `pcall` can catch. It leaves the state
// broken, so the state is never closed: its blocks are simply freed.
#pragma once

#include <lua.hpp>
#include <string_view>

#include "base/src/random.hpp"
#include "server/src/script/budget.hpp"

namespace headroom::detail {

class Sandbox {
 public:
  /// It has Lua's base, table, string and math libraries, less whatever reaches outside or cannot be interrupted.
  explicit Sandbox(const ScriptBudget& budget);
  static Sandbox& of(lua_State* lua) noexcept;

  lua_State* lua() const noexcept { return lua_; }
  const ScriptBudget& budget() const noexcept { return budget_; }
  Random& random() noexcept { return random_; }

  /// Pushes the compiled function, or else the error's message and returns false. It refuses bytecode.
  static bool compile(lua_State* lua, std::string_view source, const char* name);
  /// From now on, reading a global that does not exist is an error, and so is making one.
  void seal_globals();

 private:
  struct alignas(16) Block {
    Block* previous;
    Block* next;
  };
  /// A ring of every block that Lua has.
  struct Blocks : Block {
    Blocks() noexcept : Block{this, this} {}
    Blocks(const Blocks&) = delete;
    Blocks& operator=(const Blocks&) = delete;
    ~Blocks();
  };

  /// Notes which coroutine runs, and sets its hook.
  void watch(lua_State* running) noexcept;
  /// Lua by itself waits until its memory has doubled, which may be past the limit.
  void collect_if_near_limit();
  void* reallocate(void* memory, std::size_t old_size, std::size_t size);

  const ScriptBudget& budget_;
  Random random_;
  Blocks blocks_;
  std::size_t bytes_ = 0;
  std::size_t collect_at_ = ScriptBudget::max_memory / 2;
  std::size_t largest_block_ = 1;
  lua_State* running_ = nullptr;
  lua_State* lua_ = nullptr;
};

/// Lua hashes only some bytes of a long string, so one among many that are alike takes long to make.
inline void push_text(lua_State* lua, std::string_view text) {
  Sandbox::of(lua).budget().check_time();
  lua_pushlstring(lua, text.data(), text.size());
}

/// Of a string or a number. Raises an error for anything else.
inline std::string_view text_argument(lua_State* lua, int index) {
  std::size_t size = 0;
  const char* data = luaL_checklstring(lua, index, &size);
  return {data, size};
}

// These two are in files of their own. Each replaces functions of a library that is open.
void guard_libraries(lua_State* lua);
void replace_pattern_functions(lua_State* lua);

}  // namespace headroom::detail
