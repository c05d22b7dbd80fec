// How the ResourceManager changes `max_memory`, although it knows nothing of the regions that must give way.
#pragma once

#include <cstddef>

#include <headroom/error.hpp>

namespace headroom::detail {

class Budget {
 public:
  /// As `ResourceManager::set_max_memory`.
  virtual Result<> set_max_memory(std::size_t bytes) noexcept = 0;

 protected:
  ~Budget() = default;
};

}  // namespace headroom::detail
