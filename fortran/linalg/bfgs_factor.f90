!> An approximate Hessian L L', kept as its lower factor by the BFGS update (Dennis and Schnabel
!> 1983, section 9.2).
module thalweg_bfgs_factor
    use thalweg_cholesky_updates, only: add_outer_product
    use thalweg_kinds, only: dp, eps, is_finite
    use thalweg_triangular, only: multiply_lower, multiply_lower_transposed
    use thalweg_vectors, only: dot
    implicit none
    private

    type, public :: bfgs_factor
        real(dp), allocatable :: l(:, :)
        !> The caller puts a step and the change of gradient here, and update() destroys them.
        real(dp), allocatable :: s(:), y(:)
        !> Whether the overall size is still only a guess, which the next update replaces.
        logical :: unscaled = .true.
        real(dp), allocatable, private :: image(:)
    contains
        procedure, non_overridable :: prepare, reset, update
    end type bfgs_factor

contains

    pure subroutine prepare(self, n, stat)
        class(bfgs_factor), intent(inout) :: self
        integer, intent(in) :: n
        integer, intent(out) :: stat
        allocate (self%l(n, n), self%s(n), self%y(n), self%image(n), stat=stat)
        if (stat /= 0) return
        self%y(:) = 0
        call reset(self, 1.0_dp)
    end subroutine prepare

    !> A multiple of the identity.
    pure subroutine reset(self, curvature)
        class(bfgs_factor), intent(inout) :: self
        real(dp), intent(in) :: curvature
        integer :: j

        self%l(:, :) = 0
        do j = 1, size(self%s)
            self%l(j, j) = sqrt(curvature)
        end do
        self%unscaled = .true.
    end subroutine reset

    !> A step that met no positive curvature lowers the model's along it (Powell 1978). One that
    !> met less than was expected scales the whole matrix down (Al-Baali 1998).
    pure subroutine update(self)
        class(bfgs_factor), intent(inout) :: self
        real(dp), parameter :: least_share = 0.2_dp, least_scaling = 0.7_dp
        real(dp) :: observed, modelled, blend, scaling
        integer :: n

        n = size(self%s)
        observed = dot(n, self%s, self%y)
        call multiply_lower_transposed(n, self%l, self%s)
        modelled = dot(n, self%s, self%s)
        if (.not. (modelled > 0 .and. is_finite(modelled) .and. is_finite(observed))) return
        self%image(:) = self%s
        call multiply_lower(n, self%l, self%image)

        scaling = min(1.0_dp, max(least_scaling, sqrt(abs(observed)/modelled)))
        if (observed <= sqrt(eps)*modelled) then
            blend = (1 - least_share)*modelled/(modelled - observed)
            self%y(:) = blend*self%y + (1 - blend)*self%image
            observed = least_share*modelled
            scaling = 1
        else if (self%unscaled) then
            scaling = sqrt(observed/modelled)
            self%unscaled = .false.
        end if
        if (scaling /= 1) self%l(:, :) = scaling*self%l
        self%s(:) = self%s/sqrt(modelled)
        self%y(:) = self%y/sqrt(observed) - (scaling/sqrt(modelled))*self%image
        call add_outer_product(self%l, self%y, self%s)
    end subroutine update

end module thalweg_bfgs_factor
