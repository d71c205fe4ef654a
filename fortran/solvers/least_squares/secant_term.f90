!> The part of the Hessian that Gauss-Newton leaves out, the sum of r(i) times the Hessian of r(i),
!> learnt from slow steps by the sized secant update of Dennis, Gay and Welsch (1981). With it, a
!> fit whose residuals stay large converges superlinearly.
module thalweg_secant_term
    use thalweg_kinds, only: all_finite, dp
    use thalweg_vectors, only: dot, multiply_transposed
    implicit none
    private

    type, public :: secant_term
        real(dp), allocatable :: matrix(:, :)
        !> Whether it would have improved the prediction of the last step, and so is to be used.
        logical :: helps = .false.
        !> Whether begin_update has been called for the step just taken.
        logical :: pending = .false.
        logical, private :: empty = .true.
        real(dp), allocatable, private :: old_gradient(:), crossed(:), image(:)
    contains
        procedure, non_overridable :: prepare, forget, begin_update, finish_update
    end type secant_term

contains

    subroutine prepare(self, n, stat)
        class(secant_term), intent(inout) :: self
        integer, intent(in) :: n
        integer, intent(out) :: stat

        allocate (self%matrix(n, n), self%old_gradient(n), self%crossed(n), self%image(n), &
            stat=stat)
    end subroutine prepare

    pure subroutine forget(self)
        class(secant_term), intent(inout) :: self

        self%empty = .true.
        self%helps = .false.
        self%pending = .false.
    end subroutine forget

    !> Take what is needed of the old Jacobian and gradient, and the new residuals, after a step.
    !> `surprise` is the reduction that Gauss-Newton predicted for it, less the actual one.
    pure subroutine begin_update(self, jacobian, gradient, r, step, surprise)
        class(secant_term), intent(inout) :: self
        real(dp), intent(in), contiguous :: jacobian(:, :), gradient(:), r(:), step(:)
        real(dp), intent(in) :: surprise

        if (self%empty) self%matrix(:, :) = 0
        call multiply_transposed(jacobian, r, self%crossed)
        call multiply_transposed(self%matrix, step, self%image)
        self%old_gradient(:) = gradient
        self%helps = abs(surprise - dot(size(step), step, self%image)/2) < abs(surprise)/2
        self%pending = .true.
    end subroutine begin_update

    !> Finish the update, given the new gradient.
    pure subroutine finish_update(self, gradient, step)
        class(secant_term), intent(inout) :: self
        real(dp), intent(in), contiguous :: gradient(:), step(:)
        real(dp) :: curvature, claimed, sizing, excess
        integer :: j, n

        n = size(step)
        self%pending = .false.
        associate (y => self%old_gradient, miss => self%crossed)
            y = gradient - y
            miss = gradient - miss
            curvature = dot(n, y, step)
            if (.not. curvature > 0) return
            claimed = abs(dot(n, step, self%image))
            sizing = 1
            if (claimed > 0) sizing = min(1.0_dp, abs(dot(n, step, miss))/claimed)
            miss = miss - sizing*self%image
            y = y/curvature
            excess = dot(n, miss, step)
            do j = 1, n
                self%matrix(:, j) = sizing*self%matrix(:, j) + miss*y(j) + y*(miss(j) - excess*y(j))
            end do
            self%empty = .false.
            if (.not. all_finite(y)) call self%forget()
        end associate
    end subroutine finish_update

end module thalweg_secant_term
