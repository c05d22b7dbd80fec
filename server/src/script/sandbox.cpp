#include "server/src/script/sandbox.hpp"

#include <cstdlib>
#include <new>
#include <utility>

#include "server/src/resp/reply.hpp"

namespace headroom::detail {
namespace {

// One instruction can copy or compare the largest string, so the larger that is, the more often the clock is read.
constexpr std::size_t most_instructions_per_check = 100;
constexpr std::size_t bytes_per_check = 4_MiB;

int refuse_unknown_global(lua_State* lua) {
  return luaL_error(lua, "Script attempted to access nonexistent global variable '%s'", luaL_checkstring(lua, 2));
}

int refuse_new_global(lua_State* lua) { return luaL_error(lua, "Attempt to modify a readonly table"); }

}  // namespace

Sandbox::Sandbox(const ScriptBudget& budget)
    : budget_(budget), random_(static_cast<std::uint64_t>(steady_now().time_since_epoch().count())) {
  const auto allocate = [](void* self, void* memory, std::size_t old_size, std::size_t size) {
    return static_cast<Sandbox*>(self)->reallocate(memory, old_size, size);
  };
  lua_ = lua_newstate(allocate, this);  // NOLINT(*-prefer-member-initializer): it allocates from the other members.
  // After an error outside a protected call, Lua would end the process.
  lua_atpanic(lua_,
              [](lua_State*) -> int { throw Abort("ERR the script failed outside its own code, and wrote nothing"); });
  lua_gc(lua_, LUA_GCSTOP, 0);  // The libraries leave no garbage. Compiling starts it again.
  for (const lua_CFunction open : {luaopen_base, luaopen_table, luaopen_string, luaopen_math}) {
    lua_pushcfunction(lua_, open);
    lua_call(lua_, 0, 0);
  }
  guard_libraries(lua_);
  replace_pattern_functions(lua_);
  watch(lua_);
}

// Every switch between coroutines is a call or a return, so the hook always knows which one runs.
void Sandbox::watch(lua_State* running) noexcept {
  running_ = running;
  const auto count =
      static_cast<int>(std::clamp<std::size_t>(bytes_per_check / largest_block_, 1, most_instructions_per_check));
  if (lua_gethookcount(running) == count) return;
  const auto hook = [](lua_State* lua, lua_Debug*) {
    of(lua).watch(lua);
    of(lua).budget_.check_time();
    of(lua).collect_if_near_limit();
  };
  lua_sethook(running, hook, LUA_MASKCOUNT | LUA_MASKCALL | LUA_MASKRET, count);
}

void Sandbox::collect_if_near_limit() {
  if (bytes_ < collect_at_) return;
  lua_gc(running_, LUA_GCCOLLECT, 0);
  collect_at_ = bytes_ + std::max((ScriptBudget::max_memory - bytes_) / 2, 1_MiB);
}

Sandbox& Sandbox::of(lua_State* lua) noexcept {
  void* self = nullptr;
  lua_getallocf(lua, &self);
  return *static_cast<Sandbox*>(self);
}

Sandbox::Blocks::~Blocks() {
  while (next != this) std::free(std::exchange(next, next->next));
}

void* Sandbox::reallocate(void* memory, std::size_t old_size, std::size_t size) {
  constexpr std::size_t overhead = 2 * sizeof(Block);  // With malloc's own.
  const auto charge = [](std::size_t bytes) { return bytes != 0 ? std::min(bytes, SIZE_MAX / 2) + overhead : 0; };
  const std::size_t bytes = bytes_ - charge(old_size) + charge(size);
  if (size > old_size) budget_.check_memory(bytes);
  // A string is never resized.
  if (memory == nullptr && size > largest_block_) {
    largest_block_ = size;
    if (running_ != nullptr) watch(running_);
  }

  Block* const old = memory != nullptr ? static_cast<Block*>(memory) - 1 : nullptr;
  const Block neighbours = old != nullptr ? *old : Block{&blocks_, blocks_.next};
  Block* block = nullptr;
  if (size == 0) {
    std::free(old);
  } else {
    block = static_cast<Block*>(std::realloc(old, sizeof(Block) + size));
    if (block == nullptr) throw Abort("OOM there is no memory for the script, and it wrote nothing");
    *block = neighbours;
  }
  neighbours.previous->next = block != nullptr ? block : neighbours.next;
  neighbours.next->previous = block != nullptr ? block : neighbours.previous;
  bytes_ = bytes;
  return block != nullptr ? block + 1 : nullptr;
}

bool Sandbox::compile(lua_State* lua, std::string_view source, const char* name) {
  if (source.starts_with(LUA_SIGNATURE[0])) {
    lua_pushfstring(lua, "%s:1: only source text can be loaded", name + 1);
    return false;
  }
  // In small pieces, since some sources take quadratic time to compile.
  const auto read = [](lua_State* state, void* unread, std::size_t* size) {
    std::string_view& rest = *static_cast<std::string_view*>(unread);
    of(state).budget_.check_time();
    const std::string_view piece = rest.substr(0, 256);
    rest.remove_prefix(piece.size());
    *size = piece.size();
    return piece.data();
  };
  // Lua 5.1's parser does not keep the name from being collected while it runs (CVE-2025-49844), so the stack does.
  lua_pushstring(lua, name);
  const bool is_compiled = lua_load(lua, read, &source, name) == 0;
  lua_remove(lua, -2);
  lua_gc(lua, LUA_GCRESTART, 0);
  return is_compiled;
}

void Sandbox::seal_globals() {
  lua_createtable(lua_, 0, 2);
  lua_pushcfunction(lua_, refuse_unknown_global);
  lua_setfield(lua_, -2, "__index");
  lua_pushcfunction(lua_, refuse_new_global);
  lua_setfield(lua_, -2, "__newindex");
  lua_setmetatable(lua_, LUA_GLOBALSINDEX);
}

}  // namespace headroom::detail
