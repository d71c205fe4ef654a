!> When the feasible-point method should stop. The tests of the other descent methods serve, if
!> they are shown the gradient of the Lagrangian; only a stall must be examined differently.
module thalweg_feasible_stopping
    use thalweg_iterate, only: iterate
    use thalweg_kinds, only: dp, infinity
    use thalweg_objective_gateway, only: objective_gateway
    use thalweg_options, only: automatic
    use thalweg_polyhedron, only: polyhedron
    use thalweg_stopping, only: stopping_test
    use thalweg_vectors, only: norm
    implicit none
    private
    public :: value_noise

    type, extends(stopping_test), public :: feasible_stopping
        !> A limit on the Euclidean norm of the gradient, to replace the test that needs no scales.
        real(dp) :: residual_tolerance = automatic
    contains
        procedure :: is_stationary
        procedure, non_overridable :: distance_to_minimum
    end type feasible_stopping

contains

    logical function is_stationary(self, gate, point)
        class(feasible_stopping), intent(in) :: self
        type(objective_gateway), intent(in) :: gate
        type(iterate), intent(in) :: point

        if (self%residual_tolerance >= 0) then
            is_stationary = norm(size(point%x), point%gradient) <= self%residual_tolerance
        else
            is_stationary = self%stopping_test%is_stationary(gate, point)
        end if
    end function is_stationary

    !> The error to expect in f. Rounding x moves it off the active rows, across which f is steep.
    pure real(dp) function value_noise(gate, region, point) result(noise)
        type(objective_gateway), intent(in) :: gate
        type(polyhedron), intent(in) :: region
        type(iterate), intent(in) :: point

        noise = gate%noise(point%value) + gate%problem%precision* &
            sum(abs(point%gradient*point%x), mask=region%report%bound_sides == 0)
    end function value_noise

    !> How far a point at which the method has stalled is from a minimum, relative to the sizes;
    !> 0 if nothing worth having is to be gained. The model may be at fault, so the function itself
    !> is probed: along the steepest feasible direction and, if the variables are few, as nearly
    !> along each axis as the region allows. The gradient has been projected; the rest is scratch.
    real(dp) function distance_to_minimum(self, gate, region, point, pull, probe) result(distance)
        class(feasible_stopping), intent(in) :: self
        type(objective_gateway), intent(inout) :: gate
        type(polyhedron), intent(inout) :: region
        type(iterate), intent(in) :: point
        real(dp), intent(out), contiguous :: pull(:), probe(:)
        integer, parameter :: many = 100
        real(dp) :: reach, noise
        integer :: j

        reach = sqrt(sqrt(gate%problem%precision))
        noise = 16*value_noise(gate, region, point)
        associate (residual => region%report%residual, sizes => region%sizes)
            pull = residual*(reach/max(maxval(abs(residual)*sizes), tiny(reach)))
            distance = reach*share_to_minimum(self, gate, region, point, noise, pull, probe)
            if (size(pull) > many) return
            do j = 1, size(pull)
                if (reach*abs(residual(j))*sizes(j) <= noise) cycle
                pull = 0
                pull(j) = sign(reach/sizes(j), residual(j))
                distance = max(distance, &
                    reach*share_to_minimum(self, gate, region, point, noise, pull, probe))
            end do
        end associate
    end function distance_to_minimum

    !> Probe at the projection of the step that the gradient `pull` asks for. The result is how far
    !> towards the probe a parabola has its minimum, or infinity if there is none.
    real(dp) function share_to_minimum(self, gate, region, point, noise, pull, probe) result(share)
        type(feasible_stopping), intent(in) :: self
        type(objective_gateway), intent(inout) :: gate
        type(polyhedron), intent(inout) :: region
        type(iterate), intent(in) :: point
        real(dp), intent(in) :: noise
        real(dp), intent(in), contiguous :: pull(:)
        real(dp), intent(out), contiguous :: probe(:)
        ! A rise beyond this multiple of f is a wall or a failure, not the curvature.
        real(dp), parameter :: wall = 1.0e12_dp
        real(dp) :: f, fall, bend

        share = infinity
        if (.not. region%step_from(point%x, pull, probe)) return
        probe = point%x + probe
        call gate%bounds%admit(probe)
        fall = sum(point%gradient*(point%x - probe))
        share = 0
        if (fall <= noise) return
        call gate%sample(probe, f)
        bend = f - point%value + fall
        share = infinity
        if (.not. (bend > 0 .and. bend < wall*max(abs(point%value), fall, 1.0_dp))) return
        share = fall/(2*bend)
        if (share*fall/2 <= max(noise, self%tolerance%reduction*abs(point%value))) share = 0
    end function share_to_minimum

end module thalweg_feasible_stopping
