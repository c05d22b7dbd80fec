#include "server/src/client/transaction.hpp"

#include "server/src/resp/reply.hpp"
#include "server/src/resp/request_parser.hpp"

namespace headroom::detail {

Revision& Transaction::revision_of(std::string_view key) {
  if (revisions_.empty()) revisions_.push_back({key});
  if (revisions_[0].key == key) return revisions_[0];
  const auto [place, is_new] = places_.try_emplace(key, revisions_.size());
  if (is_new && revisions_.size() == max_keys_within(max_held_bytes_)) {
    throw Abort("ERR a command or a transaction has at most " + std::to_string(revisions_.size()) +
                " keys; max_request_size raises that");
  }
  if (is_new) revisions_.push_back({key});
  return revisions_[place->second];
}

std::optional<Transaction::Item> Transaction::get(std::string_view key, Read read) {
  Revision& revision = revision_of(key);
  if (revision.action == Revision::Action::put) return Item{revision.value, revision.expires_at};
  if (revision.action == Revision::Action::remove) return std::nullopt;
  if (revision.expects == Revision::Expects::nothing) {
    Result<Value> value = read == Read::use ? region_.get(key) : region_.look_at(key);
    if (!value && value.error().code() != Errc::not_found) throw Abort(value.error());
    // These may be copies from a source or the disk, which no threshold limits.
    if (value && region_.is_backed()) hold_bytes(value->size());
    revision.expects = value ? Revision::Expects::seen : Revision::Expects::no_value;
    if (value) revision.seen = &seen_.emplace_front(std::move(*value));
  }
  if (revision.seen == nullptr) return std::nullopt;
  return Item{revision.seen->view(), revision.seen->expires_at().value_or(never)};
}

void Transaction::put(std::string_view key, Item item) {
  Revision& revision = revision_of(key);
  revision.action = item.expires_at > now_ ? Revision::Action::put : Revision::Action::remove;
  revision.value = item.value;
  revision.expires_at = item.expires_at;
}

void Transaction::remove(std::string_view key) { revision_of(key).action = Revision::Action::remove; }

bool Transaction::remove_and_count(std::string_view key) {
  const std::size_t known = revisions_.size();
  const bool had_value = get(key).has_value();
  if (allows_stale_counts_ && revisions_.size() != known) only_counted_.push_back(known);
  remove(key);  // An invalidated key, or a row in a source that is never read, goes too.
  return had_value;
}

bool Transaction::removes(std::string_view key) const {
  if (revisions_.empty()) return false;
  const auto place = places_.find(key);
  const Revision& revision = revisions_[place != places_.end() ? place->second : 0];
  return revision.key == key && revision.action == Revision::Action::remove;
}

std::span<char> Transaction::edit(std::string_view key, std::size_t least_size) {
  const Item old = get(key).value_or(Item{""});
  std::string& value = edited_[key];
  const std::size_t size = std::max(least_size, old.value.size());
  hold_bytes(size - std::min(size, value.size()));
  if (old.value.data() != value.data()) {
    value.reserve(size);
    value = old.value;
  }
  value.resize(size);
  put(key, {value, old.expires_at});
  return value;
}

std::string_view Transaction::keep_argument(std::string_view argument) {
  allows_stale_counts_ = false;
  hold_bytes(sizeof(std::string));  // So that even empty ones are bounded.
  return keep(argument);
}

std::string_view Transaction::keep(std::string_view bytes) {
  hold_bytes(bytes.size());
  return kept_.emplace_front(bytes);
}

void Transaction::hold_bytes(std::size_t bytes) {
  held_bytes_ += bytes;
  if (held_bytes_ <= max_held_bytes_) return;
  throw Abort("ERR the values at hand are larger than max_request_size, which is " + format_bytes(max_held_bytes_));
}

std::vector<std::string_view> Transaction::written_keys() const {
  std::vector<std::string_view> keys;
  for (const Revision& revision : revisions_) {
    if (revision.action != Revision::Action::none) keys.push_back(revision.key);
  }
  return keys;
}

std::vector<std::string_view> Transaction::read_keys() const {
  std::vector<std::string_view> keys;
  for (const Revision& revision : revisions_) {
    if (revision.expects != Revision::Expects::nothing) keys.push_back(revision.key);
  }
  return keys;
}

bool Transaction::reads_still_hold() {
  for (Revision& revision : revisions_) revision.action = Revision::Action::none;
  return commit();
}

bool Transaction::commit() {
  // One read is atomic by itself.
  if (revisions_.empty() || (revisions_.size() == 1 && revisions_[0].action == Revision::Action::none)) return true;
  if (revisions_.size() > many_keys) {
    for (const std::size_t place : only_counted_) revisions_[place].expects = Revision::Expects::nothing;
  }
  const Result<> revised = region_.revise(revisions_);
  if (!revised && revised.error().code() != Errc::conflict) throw Refusal(revised.error());
  return revised.has_value();
}

}  // namespace headroom::detail
