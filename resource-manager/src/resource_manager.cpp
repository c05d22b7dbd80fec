#include <headroom/resource_manager.hpp>

#include "resource-manager/src/budget.hpp"
#include "resource-manager/src/maxima.hpp"
#include "resource-manager/src/resources.hpp"

namespace headroom {

std::string_view to_string(Resource resource) noexcept {
  switch (resource) {
    case Resource::heap: return "heap";
    case Resource::off_heap: return "off_heap";
    case Resource::process: return "process";
    case Resource::memory: return "memory";
  }
  return "unknown";
}

std::string_view to_string(Level level) noexcept {
  switch (level) {
    case Level::normal: return "normal";
    case Level::eviction: return "eviction";
    case Level::critical: return "critical";
  }
  return "unknown";
}

Subscription& Subscription::operator=(Subscription&& other) noexcept {
  if (this != &other) {
    cancel();
    subscriber_ = std::move(other.subscriber_);
  }
  return *this;
}

void Subscription::cancel() noexcept {
  // Copied, because the subscriber may destroy this object while the lock below waits for it.
  if (const std::shared_ptr<detail::Cancellable> subscriber = subscriber_;
      subscriber && !subscriber->home.is_inherited())
    subscriber->cancel();
}

std::optional<Watermarks> ResourceManager::watermarks(Resource resource) const noexcept {
  return resources_.percentages(resource).watermarks;
}
Result<> ResourceManager::set_watermarks(Resource resource, const Watermarks& watermarks) noexcept {
  return resources_.set_watermarks(resource, watermarks);
}

double ResourceManager::eviction_heap_percentage() const noexcept {
  return resources_.percentages(Resource::heap).effective_eviction();
}
double ResourceManager::critical_heap_percentage() const noexcept {
  return resources_.percentages(Resource::heap).critical;
}
double ResourceManager::eviction_off_heap_percentage() const noexcept {
  return resources_.percentages(Resource::off_heap).effective_eviction();
}
double ResourceManager::critical_off_heap_percentage() const noexcept {
  return resources_.percentages(Resource::off_heap).critical;
}
double ResourceManager::eviction_process_percentage() const noexcept {
  return resources_.percentages(Resource::process).effective_eviction();
}
double ResourceManager::critical_process_percentage() const noexcept {
  return resources_.percentages(Resource::process).critical;
}
double ResourceManager::eviction_memory_percentage() const noexcept {
  return resources_.percentages(Resource::memory).effective_eviction();
}
double ResourceManager::critical_memory_percentage() const noexcept {
  return resources_.percentages(Resource::memory).critical;
}

Result<> ResourceManager::set_eviction_heap_percentage(double percentage) noexcept {
  return resources_.set_eviction_percentage(Resource::heap, percentage);
}
Result<> ResourceManager::set_critical_heap_percentage(double percentage) noexcept {
  return resources_.set_critical_percentage(Resource::heap, percentage);
}
Result<> ResourceManager::set_eviction_off_heap_percentage(double percentage) noexcept {
  return resources_.set_eviction_percentage(Resource::off_heap, percentage);
}
Result<> ResourceManager::set_critical_off_heap_percentage(double percentage) noexcept {
  return resources_.set_critical_percentage(Resource::off_heap, percentage);
}
Result<> ResourceManager::set_eviction_process_percentage(double percentage) noexcept {
  return resources_.set_eviction_percentage(Resource::process, percentage);
}
Result<> ResourceManager::set_critical_process_percentage(double percentage) noexcept {
  return resources_.set_critical_percentage(Resource::process, percentage);
}
Result<> ResourceManager::set_eviction_memory_percentage(double percentage) noexcept {
  return resources_.set_eviction_percentage(Resource::memory, percentage);
}
Result<> ResourceManager::set_critical_memory_percentage(double percentage) noexcept {
  return resources_.set_critical_percentage(Resource::memory, percentage);
}

std::size_t ResourceManager::max_memory() const noexcept { return resources_.max(Resource::memory); }
Result<> ResourceManager::set_max_memory(std::size_t bytes) noexcept { return budget_.set_max_memory(bytes); }

std::size_t ResourceManager::max_process_memory() const noexcept { return resources_.max(Resource::process); }

Result<> ResourceManager::set_max_process_memory(std::size_t bytes) noexcept {
  if (Result<> valid = detail::validate_maximum(Resource::process, bytes); !valid) return valid;
  if (resources_.is_inherited()) return detail::inherited();
  maxima_.set_max_process_memory(bytes);
  poll();
  resources_.wake_monitor();
  return {};
}

Level ResourceManager::level(Resource resource) const noexcept {
  resources_.update_levels_for_user();
  return resources_.level(resource);
}

ResourceStats ResourceManager::stats(Resource resource) const noexcept {
  resources_.update_levels_for_user();
  return resources_.stats(resource);
}

void ResourceManager::poll() noexcept {
  if (resources_.is_inherited()) return;
  maxima_.apply_to(resources_);
  resources_.poll();
}

Result<Subscription> ResourceManager::subscribe(std::function<void(const LevelChange&)> subscriber) noexcept {
  if (resources_.is_inherited()) return detail::inherited();
  return resources_.events().subscribe(std::move(subscriber)).map([](std::shared_ptr<detail::Subscriber> added) {
    Subscription subscription;
    subscription.subscriber_ = std::move(added);
    return subscription;
  });
}

}  // namespace headroom
