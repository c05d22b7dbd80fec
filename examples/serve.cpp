// Serves a cache to Redis clients and browsers: `example_serve 60` keeps it up for a minute.
#include <headroom/headroom.hpp>
#include <headroom/server.hpp>
#include <iostream>
#include <string>
#include <thread>

using namespace headroom;

int main(int argc, char** argv) {
  Cache cache = Cache::create({.off_heap_memory_size = 256_MiB, .critical_off_heap_percentage = 95}).value();
  const Region pages = cache.create_region("pages", {.off_heap = true, .eviction = Eviction::heap_lru()}).value();
  if (!pages.put("greeting", "hello from the host")) return 1;

  const Result<Server> server = Server::start(cache, {.port = 0, .http_port = 0});  // Any free ports.
  if (!server) {
    std::cerr << server.error().message() << '\n';
    return 1;
  }
  std::cout << "Try: redis-cli -p " << server->port() << " get greeting, or http://localhost:" << *server->http_port()
            << '\n'
            << std::flush;
  if (argc > 1) std::this_thread::sleep_for(std::chrono::seconds(std::stoi(argv[1])));
}
