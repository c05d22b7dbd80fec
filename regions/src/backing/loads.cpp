#include "regions/src/backing/loads.hpp"

#include "base/src/threads/wait_graph.hpp"
#include "regions/src/eviction/absences.hpp"

namespace headroom::detail {

Loads::Ticket::Ticket(Loads& loads, std::string_view key) : loads_(loads) {
  const Lock lock(loads_.mutex_);
  if (const auto found = loads_.fresh_.find(key); found != loads_.fresh_.end()) {
    load_ = found->second;
    load_->is_shared = true;
    return;
  }
  load_ = std::make_shared<Load>(Load{.key = std::string(key)});
  loads_.fresh_.emplace(load_->key, load_);
  leads_ = true;
}

Loads::Ticket::~Ticket() {
  if (load_ && leads_) finish(malloc_failed());
}

bool Loads::Ticket::is_stale() const noexcept {
  const Lock lock(loads_.mutex_);
  return load_->stale;
}

void Loads::Ticket::remember_absence() noexcept {
  if (loads_.absences_ == nullptr) return;
  const Lock lock(loads_.mutex_);
  if (!load_->stale) loads_.absences_->add(loads_.absence_owner_, load_->key, loads_.absence_duration_);
}

bool Loads::Ticket::withdraw() noexcept {
  const Lock lock(loads_.mutex_);
  if (load_->is_shared) return false;
  if (!load_->stale) loads_.fresh_.erase(load_->key);
  load_ = nullptr;
  return true;
}

void Loads::Ticket::finish(const Result<Value>& result) noexcept {
  const std::shared_ptr<Load> load = std::move(load_);
  const Lock lock(loads_.mutex_);
  load->result = result;
  if (!load->stale) loads_.fresh_.erase(load->key);
  if (!load->awaited) return;
  Waiting::end_all_for(load.get());
  loads_.finished_.notify_all();
}

Result<Value> Loads::Ticket::wait() noexcept {
  const Lock lock(loads_.mutex_);
  if (load_->result) return *load_->result;
  const Waiting waiting(load_.get(), load_->leader);
  if (waiting.would_deadlock()) return deadlock();
  load_->awaited = true;
  while (!load_->result) loads_.finished_.wait(loads_.mutex_);
  return *load_->result;
}

void Loads::remember_absences(Absences& absences, std::chrono::milliseconds duration) noexcept {
  absences_ = &absences;
  absence_duration_ = duration;
  absence_owner_ = absences.new_owner();
}

bool Loads::is_known_absent(std::string_view key) noexcept {
  return absences_ != nullptr && absences_->has(absence_owner_, key);
}

void Loads::forget_absence(std::string_view key) noexcept {
  if (absences_ != nullptr) absences_->forget(absence_owner_, key);
}

void Loads::make_stale(std::string_view key) noexcept {
  ++changes_;
  const Lock lock(mutex_);
  forget_absence(key);
  const auto found = fresh_.find(key);
  if (found == fresh_.end()) return;
  found->second->stale = true;
  fresh_.erase(found);
}

void Loads::make_all_stale() noexcept {
  ++changes_;
  const Lock lock(mutex_);
  for (const auto& [key, load] : fresh_) load->stale = true;
  fresh_.clear();
  if (absences_ != nullptr) absence_owner_ = absences_->new_owner();
}

}  // namespace headroom::detail
