// string.find, match, gmatch and gsub, on PatternMatcher.
#include <algorithm>
#include <cstring>
#include <type_traits>

#include "server/src/common/words.hpp"
#include "server/src/script/pattern.hpp"
#include "server/src/script/sandbox.hpp"

namespace headroom::detail {
namespace {

static_assert(std::is_trivially_destructible_v<PatternMatcher>, "Lua's errors jump over it");

struct Match {
  std::size_t start;
  std::size_t end = PatternMatcher::no_match;

  explicit operator bool() const noexcept { return end != PatternMatcher::no_match; }
};

/// The first match from `start` on, or if it is anchored only there.
Match search(lua_State* lua, PatternMatcher& matcher, std::size_t start, bool is_anchored) {
  const char* fault = nullptr;
  Match match{start};
  try {
    for (; match.start <= matcher.subject().size(); ++match.start) {
      match.end = matcher.match_at(match.start);
      if (match || is_anchored) break;
    }
  } catch (const PatternFault& thrown) {
    fault = thrown.message;
  }
  if (fault != nullptr) luaL_error(lua, "%s", fault);
  return match;
}

/// Takes the `^` off the pattern, if it has one.
bool take_anchor(std::string_view& pattern) noexcept {
  const bool is_anchored = pattern.starts_with('^');
  if (is_anchored) pattern.remove_prefix(1);
  return is_anchored;
}

void push_place(lua_State* lua, std::size_t place) { lua_pushnumber(lua, static_cast<double>(place)); }

/// In a pattern without captures, the first is the whole match.
void push_capture(lua_State* lua, const PatternMatcher& matcher, Match match, std::size_t number) {
  using Kind = PatternMatcher::Capture::Kind;
  if (number >= std::max<std::size_t>(matcher.captures().size(), 1)) luaL_error(lua, "invalid capture index");
  const PatternMatcher::Capture capture =
      matcher.captures().empty() ? PatternMatcher::Capture{Kind::text, match.start, match.end - match.start}
                                 : matcher.captures()[number];
  if (capture.kind == Kind::unfinished) luaL_error(lua, "unfinished capture");
  capture.kind == Kind::position ? push_place(lua, capture.start + 1)
                                 : push_text(lua, matcher.subject().substr(capture.start, capture.size));
}

int push_captures(lua_State* lua, const PatternMatcher& matcher, Match match, std::size_t least) {
  const std::size_t count = std::max(matcher.captures().size(), least);
  luaL_checkstack(lua, static_cast<int>(count), "too many captures");
  for (std::size_t number = 0; number < count; ++number) push_capture(lua, matcher, match, number);
  return static_cast<int>(count);
}

/// The third argument counts from 1, or from the end if it is negative.
std::size_t start_argument(lua_State* lua, std::string_view subject) {
  const lua_Integer place = luaL_optinteger(lua, 3, 1);
  const auto size = static_cast<lua_Integer>(subject.size());
  return static_cast<std::size_t>(std::clamp<lua_Integer>(place < 0 ? place + size : place - 1, 0, size));
}

int string_find(lua_State* lua) {
  const std::string_view subject = text_argument(lua, 1);
  std::string_view pattern = text_argument(lua, 2);
  Match match{start_argument(lua, subject)};
  const bool is_plain = lua_toboolean(lua, 4) != 0 || std::strpbrk(pattern.data(), "^$*+?.([%-") == nullptr;
  const bool is_anchored = !is_plain && take_anchor(pattern);
  PatternMatcher matcher(subject, pattern, Sandbox::of(lua).budget());
  if (!is_plain) {
    match = search(lua, matcher, match.start, is_anchored);
  } else if (const void* found =
                 memmem(subject.data() + match.start, subject.size() - match.start, pattern.data(), pattern.size())) {
    match.start = static_cast<std::size_t>(static_cast<const char*>(found) - subject.data());
    match.end = match.start + pattern.size();
  }
  if (!match) return lua_pushnil(lua), 1;
  push_place(lua, match.start + 1);
  push_place(lua, match.end);
  return 2 + push_captures(lua, matcher, match, 0);
}

int string_match(lua_State* lua) {
  const std::string_view subject = text_argument(lua, 1);
  std::string_view pattern = text_argument(lua, 2);
  const bool is_anchored = take_anchor(pattern);
  PatternMatcher matcher(subject, pattern, Sandbox::of(lua).budget());
  const Match match = search(lua, matcher, start_argument(lua, subject), is_anchored);
  return match ? push_captures(lua, matcher, match, 1) : (lua_pushnil(lua), 1);
}

/// Its upvalues are the subject, the pattern, and where to go on.
int next_match(lua_State* lua) {
  PatternMatcher matcher(text_argument(lua, lua_upvalueindex(1)), text_argument(lua, lua_upvalueindex(2)),
                         Sandbox::of(lua).budget());
  const Match match = search(lua, matcher, static_cast<std::size_t>(lua_tonumber(lua, lua_upvalueindex(3))), false);
  if (!match) return 0;
  push_place(lua, std::max(match.end, match.start + 1));
  lua_replace(lua, lua_upvalueindex(3));
  return push_captures(lua, matcher, match, 1);
}

int string_gmatch(lua_State* lua) {
  text_argument(lua, 1);
  text_argument(lua, 2);
  lua_settop(lua, 2);
  push_place(lua, 0);
  lua_pushcclosure(lua, next_match, 3);
  return 1;
}

void add_text(luaL_Buffer& result, std::string_view text) { luaL_addlstring(&result, text.data(), text.size()); }

/// Adds what gsub's third argument makes of the match.
void add_replacement(lua_State* lua, luaL_Buffer& result, const PatternMatcher& matcher, Match match) {
  const std::string_view whole = matcher.subject().substr(match.start, match.end - match.start);
  if (lua_isstring(lua, 3) != 0) {
    const std::string_view form = text_argument(lua, 3);
    for (std::size_t i = 0; i < form.size(); ++i) {
      const bool is_escaped = form[i] == '%';
      const char c =
          is_escaped ? form.data()[++i] : form[i];  // NOLINT(*-subscript-expr): Lua ends it with a zero byte.
      if (!is_escaped || !is_digit(c)) {
        add_text(result, {&c, 1});
      } else if (c == '0') {
        add_text(result, whole);
      } else {
        push_capture(lua, matcher, match, static_cast<std::size_t>(c - '1'));
        luaL_addvalue(&result);
      }
    }
    return;
  }
  if (lua_istable(lua, 3)) {
    push_capture(lua, matcher, match, 0);
    lua_gettable(lua, 3);
  } else {
    lua_pushvalue(lua, 3);
    lua_call(lua, push_captures(lua, matcher, match, 1), 1);
  }
  if (lua_toboolean(lua, -1) == 0) {
    lua_pop(lua, 1);
    push_text(lua, whole);
  }
  if (lua_isstring(lua, -1) == 0) luaL_error(lua, "invalid replacement value (a %s)", luaL_typename(lua, -1));
  luaL_addvalue(&result);
}

int string_gsub(lua_State* lua) {
  const std::string_view subject = text_argument(lua, 1);
  std::string_view pattern = text_argument(lua, 2);
  const lua_Integer most = luaL_optinteger(lua, 4, static_cast<lua_Integer>(subject.size()) + 1);
  if (lua_isstring(lua, 3) == 0 && !lua_istable(lua, 3) && !lua_isfunction(lua, 3))
    luaL_argerror(lua, 3, "string/function/table expected");
  const bool is_anchored = take_anchor(pattern);
  const ScriptBudget& budget = Sandbox::of(lua).budget();
  PatternMatcher matcher(subject, pattern, budget);
  luaL_Buffer result;  // NOLINT(*-member-init): the next line does that.
  luaL_buffinit(lua, &result);
  lua_Integer count = 0;
  std::size_t copied = 0;
  for (std::size_t next = 0; count < most && (count == 0 || !is_anchored); ++count) {
    const Match match = search(lua, matcher, next, is_anchored);
    if (!match) break;
    add_text(result, subject.substr(copied, match.start - copied));
    add_replacement(lua, result, matcher, match);
    budget.check_time();
    copied = match.end;
    next = std::max(match.end, match.start + 1);
  }
  add_text(result, subject.substr(copied));
  luaL_pushresult(&result);
  lua_pushinteger(lua, count);
  return 2;
}

}  // namespace

void replace_pattern_functions(lua_State* lua) {
  lua_getglobal(lua, "string");
  for (const auto& [name, function] : {luaL_Reg{"find", string_find},
                                       {"match", string_match},
                                       {"gmatch", string_gmatch},
                                       {"gfind", string_gmatch},
                                       {"gsub", string_gsub}}) {
    lua_pushcfunction(lua, function);
    lua_setfield(lua, -2, name);
  }
  lua_pop(lua, 1);
}

}  // namespace headroom::detail
