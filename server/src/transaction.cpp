#include "server/src/transaction.hpp"

#include "server/src/reply.hpp"

namespace headroom::detail {

Revision& Transaction::revision_of(std::string_view key) {
  if (revisions_.empty()) revisions_.push_back({key});
  if (revisions_[0].key == key) return revisions_[0];
  const auto [place, is_new] = places_.try_emplace(key, revisions_.size());
  if (is_new) revisions_.push_back({key});
  return revisions_[place->second];
}

std::optional<Transaction::Item> Transaction::get(std::string_view key, Read read) {
  Revision& revision = revision_of(key);
  if (revision.action == Revision::Action::put) return Item{revision.value, revision.expires_at};
  if (revision.action == Revision::Action::remove) return std::nullopt;
  if (revision.expects == Revision::Expects::nothing) {
    Result<Value> value = read == Read::use ? region_.get(key) : look_at(region_, key);
    if (!value && value.error().code() != Errc::not_found) throw Refusal(value.error());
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

std::string_view Transaction::keep(std::string value) {
  if (kept_bytes_ + value.size() > max_kept_bytes_) {
    throw Refusal("ERR the new values are larger than max_request_size, which is " + format_bytes(max_kept_bytes_));
  }
  kept_bytes_ += value.size();
  return kept_.emplace_front(std::move(value));
}

bool Transaction::commit() {
  // One read is atomic by itself.
  if (revisions_.empty() || (revisions_.size() == 1 && revisions_[0].action == Revision::Action::none)) return true;
  const Result<> revised = revise(region_, revisions_);
  if (!revised && revised.error().code() != Errc::conflict) throw Refusal(revised.error());
  return revised.has_value();
}

}  // namespace headroom::detail
