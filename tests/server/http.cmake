headroom_test(http_test LIBRARIES test_support headroom::server SOURCES
  http/browser.cpp http/client.cpp http/limits_test.cpp http/page_test.cpp http/prometheus_test.cpp
  http/routes_test.cpp http/slabs_test.cpp)

find_program(HEADROOM_CHROMIUM NAMES chromium-headless-shell chromium)
find_program(HEADROOM_PROMETHEUS prometheus)
target_compile_definitions(http_test PRIVATE HEADROOM_CHROMIUM="${HEADROOM_CHROMIUM}"
  HEADROOM_PROMETHEUS="${HEADROOM_PROMETHEUS}" HEADROOM_PROMTOOL="${HEADROOM_PROMTOOL}")
