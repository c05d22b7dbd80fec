#include "server/src/script/script_cache.hpp"

#include <algorithm>
#include <array>
#include <boost/beast/core/detail/sha1.hpp>

#include "server/src/common/words.hpp"
#include "server/src/resp/reply.hpp"

namespace headroom::detail {
namespace {

/// Takes off `text` all up to the next separator, and that too.
std::string_view take_until(std::string_view& text, char separator) noexcept {
  const std::string_view taken = text.substr(0, text.find(separator));
  text.remove_prefix(std::min(taken.size() + 1, text.size()));
  return taken;
}

}  // namespace

std::string sha1_of(std::string_view bytes) {
  namespace beast = boost::beast::detail;
  beast::sha1_context context{};
  beast::init(context);
  if (!bytes.empty()) beast::update(context, bytes.data(), bytes.size());
  std::array<unsigned char, beast::sha1_context::digest_size> digest{};
  beast::finish(context, digest.data());
  constexpr std::string_view digits = "0123456789abcdef";
  std::string text;
  for (const unsigned byte : digest) text += {digits[byte / 16], digits[byte % 16]};
  return text;
}

Script::Script(std::string_view text) {
  if (text.size() > max_size) throw Refusal("ERR a script is at most " + format_bytes(max_size));
  source = text;
  sha1 = sha1_of(text);
  if (!text.starts_with("#!")) return;
  code_start = text.find('\n');
  if (code_start == std::string_view::npos) throw Refusal("ERR Invalid script shebang");
  std::string_view line = text.substr(0, code_start - (text[code_start - 1] == '\r' ? 1 : 0));
  if (const std::string_view engine = take_until(line, ' '); engine != "#!lua")
    throw Refusal("ERR Unexpected engine in script shebang: " + excerpt(engine));
  while (!line.empty()) {
    std::string_view option = take_until(line, ' ');
    if (option.empty()) continue;
    if (!option.starts_with("flags=")) throw Refusal("ERR Unknown lua shebang option: " + excerpt(option));
    for (take_until(option, '='); !option.empty();) {
      constexpr std::array<std::string_view, 5> known{"no-writes", "allow-oom", "allow-stale", "no-cluster",
                                                      "allow-cross-slot-keys"};
      const std::string_view flag = take_until(option, ',');
      if (std::ranges::find(known, flag) == known.end())
        throw Refusal("ERR Unexpected flag in script shebang: " + excerpt(flag));
      only_reads = only_reads || flag == "no-writes";
    }
  }
}

std::shared_ptr<const Script> ScriptCache::find(std::string_view sha1) {
  std::string lowered = excerpt(sha1);
  std::ranges::transform(lowered, lowered.begin(), to_lower);
  const Lock lock(mutex_);
  const auto found = by_sha1_.find(lowered);
  if (found == by_sha1_.end()) return nullptr;
  const auto [script, stay] = found->second;
  if (stay == Stay::while_there_is_room) evaluated_.splice(evaluated_.end(), evaluated_, script);
  return *script;
}

bool ScriptCache::add(const std::shared_ptr<const Script>& script, Stay stay) {
  Scripts added{script};
  const Lock lock(mutex_);
  if (const auto found = by_sha1_.find(script->sha1); found != by_sha1_.end()) {
    if (found->second.stay == Stay::until_flushed) return true;
    Scripts& list = stay == Stay::until_flushed ? loaded_ : evaluated_;
    list.splice(list.end(), evaluated_, found->second.script);
    found->second.stay = stay;
    return true;
  }
  for (; bytes_ + bytes_of(*script) > max_bytes; evaluated_.pop_front()) {
    if (evaluated_.empty()) return false;
    bytes_ -= bytes_of(*evaluated_.front());
    by_sha1_.erase(evaluated_.front()->sha1);
  }
  by_sha1_.emplace(script->sha1, Place{added.begin(), stay});
  Scripts& list = stay == Stay::until_flushed ? loaded_ : evaluated_;
  list.splice(list.end(), added);
  bytes_ += bytes_of(*script);
  return true;
}

void ScriptCache::flush() noexcept {
  const Lock lock(mutex_);
  by_sha1_.clear();
  loaded_.clear();
  evaluated_.clear();
  bytes_ = 0;
}

std::size_t ScriptCache::size() noexcept {
  const Lock lock(mutex_);
  return by_sha1_.size();
}

std::size_t ScriptCache::bytes() noexcept {
  const Lock lock(mutex_);
  return bytes_;
}

}  // namespace headroom::detail
