from rest_framework.routers import DefaultRouter

from registry.api import views

router = DefaultRouter()
router.register("organizations", views.OrganizationViewSet)
router.register("services", views.ServiceViewSet)
router.register("bindings", views.ServiceBindingViewSet)
router.register("slots", views.SlotViewSet)
router.register("associations", views.AssociationViewSet)
router.register("categories", views.CategoryViewSet)

urlpatterns = router.urls
