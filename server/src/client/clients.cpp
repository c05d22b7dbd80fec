#include "server/src/client/clients.hpp"

#include <new>
#include <utility>

namespace headroom::detail {
namespace {

std::size_t weight_in_mail(std::string_view key) noexcept { return key.size() + sizeof(std::string); }

}  // namespace

Client::Client(Clients& all, Addresses addresses, std::function<void()> wake)
    : all_(all), addresses_(std::move(addresses)), wake_(std::move(wake)) {
  const Lock lock(all_.mutex_);
  id_ = ++all_.last_id_;
  all_.clients_.emplace(id_, this);
}

bool Client::leave() noexcept {
  {
    const Lock lock(all_.mutex_);
    all_.clients_.erase(id_);
  }
  const Lock lock(mutex_);
  const bool had_keys = !keys_.empty();
  drop_keys();
  return std::exchange(everything_, false) || had_keys;
}

Client::Labels Client::labels() {
  const Lock lock(mutex_);
  return labels_;
}

void Client::set_label(std::string Labels::* label, std::string_view text) {
  const Lock lock(mutex_);
  labels_.*label = text;
}

Client::Activity Client::activity() noexcept {
  const Lock lock(mutex_);
  return activity_;
}

void Client::set_activity(const Activity& activity) noexcept {
  const Lock lock(mutex_);
  activity_ = activity;
}

void Client::kill() noexcept {
  if (!killed_.exchange(true)) wake_();
}

void Client::invalidate(std::string_view key) noexcept {
  const Lock lock(mutex_);
  if (everything_) return;
  const std::size_t weight = weight_in_mail(key);
  try {
    everything_ = key_bytes_ + weight > max_mail_bytes || all_.mail_bytes_ + weight > max_mail_bytes_of_all;
    keys_.emplace_back(key);
    key_bytes_ += weight;
    all_.mail_bytes_ += weight;
  } catch (const std::bad_alloc&) {
    everything_ = true;
  }
  if (everything_) drop_keys();
  announce_mail();
}

void Client::invalidate_everything() noexcept {
  const Lock lock(mutex_);
  everything_ = true;
  drop_keys();
  announce_mail();
}

void Client::report_lost_redirect(ClientId target) noexcept {
  const Lock lock(mutex_);
  lost_redirect_ = target;
  has_broken_redirect = true;
  announce_mail();
}

Mail Client::take_mail() {
  const Lock lock(mutex_);
  Mail mail{.everything = std::exchange(everything_, false), .lost_redirect = std::exchange(lost_redirect_, 0)};
  for (std::size_t taken = 0; !keys_.empty() && taken < 8_KiB; keys_.pop_front()) {
    const std::size_t weight = weight_in_mail(mail.keys.emplace_back(std::move(keys_.front())));
    taken += weight;
    key_bytes_ -= weight;
    all_.mail_bytes_ -= weight;
  }
  has_mail_ = !keys_.empty();
  return mail;
}

void Client::drop_keys() noexcept {
  keys_.clear();
  all_.mail_bytes_ -= std::exchange(key_bytes_, 0);
}

void Client::announce_mail() noexcept {
  if (!has_mail_.exchange(true)) wake_();
}

}  // namespace headroom::detail
