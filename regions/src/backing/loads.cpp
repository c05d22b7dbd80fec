#include "regions/src/backing/loads.hpp"

#include "base/src/threads/wait_graph.hpp"

namespace headroom::detail {

Loads::Ticket::Ticket(Loads& loads, std::string_view key) : loads_(loads) {
  const Lock lock(loads_.mutex_);
  if (const auto found = loads_.fresh_.find(key); found != loads_.fresh_.end()) {
    load_ = found->second;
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

void Loads::make_stale(std::string_view key) noexcept {
  ++changes_;
  const Lock lock(mutex_);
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
}

}  // namespace headroom::detail
